"""Many stations: publishing a log, and merging what is published. docs/using/mqtt.md has the protocol."""
