"""Baselines, seasons, and the detector of change."""
