"""Recordings: reading every usual kind from a file or a pipe, and writing SigMF."""
