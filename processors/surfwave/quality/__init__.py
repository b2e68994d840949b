"""Levels, wiring, clocks and responses of geophones."""
