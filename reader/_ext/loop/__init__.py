"""The real-time slot loop, built from cext/loop/."""
