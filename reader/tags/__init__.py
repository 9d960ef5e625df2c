"""What is known of tags: presence, names, lists and GS1 identities. No I/O but reading a list."""
