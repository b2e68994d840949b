"""Dated facts about a site: its setups, its geophones, its losses and its trusted time."""
