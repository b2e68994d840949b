"""Where records come from: SeedLink, MQTT and files."""
