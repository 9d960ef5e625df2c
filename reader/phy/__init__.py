"""Typed wrappers over the compiled receiver: samples in, records out."""
