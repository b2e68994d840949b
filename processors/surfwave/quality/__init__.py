"""Levels, polarity and clocks of geophones."""
