"""A SeedLink client for versions 3 and 4 (FDSN SeedLink 4 specification)."""
