"""Checking a site's settings against the world."""
