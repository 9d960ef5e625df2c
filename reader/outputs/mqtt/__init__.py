"""Many stations: publishing a log, and merging what is published. docs/mqtt.md has the protocol."""
