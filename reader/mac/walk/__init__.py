"""Reading tags with Select and Query alone: what to ask, and what the answers mean. No I/O."""
