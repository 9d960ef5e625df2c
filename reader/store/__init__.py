"""The log and the other outputs: what happens to reads once they are made."""
