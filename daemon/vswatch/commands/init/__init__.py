"""Writing a new site's files."""
