"""Samples to commands, slots and one tag's reply, built from cext/receiver/."""
