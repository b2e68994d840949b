"""Change against a baseline, faulty geophones, and alerts."""
