"""Setting a site up: writing its files, and checking them against the world."""
