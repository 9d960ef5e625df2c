"""Simulated tags and rooms, with known truth."""
