"""What the user writes: settings and the station table."""
