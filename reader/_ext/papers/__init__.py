"""The published receivers, built from cext/papers/."""
