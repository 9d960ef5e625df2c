"""Where records go beyond the log: JSON, CSV, MQTT and systemd."""
