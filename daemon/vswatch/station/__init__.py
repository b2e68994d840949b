"""A site through the years: its geophones, its time, its baselines and its alerts."""
