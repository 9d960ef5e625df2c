"""Finds out why no tag reads. Each stage is a generator of checks, in the order that a signal meets them."""
