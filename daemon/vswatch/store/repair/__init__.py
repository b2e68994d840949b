"""Finding damage in a site's SQLite files, and saving what can still be read."""
