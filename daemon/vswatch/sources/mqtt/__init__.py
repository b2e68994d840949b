"""An MQTT subscriber that acknowledges only what is on disk."""
