"""The status page: read-only, for a phone on the same network."""
