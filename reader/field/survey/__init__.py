"""A deployment test: how well each tag reads, from each emitter and on each channel."""
