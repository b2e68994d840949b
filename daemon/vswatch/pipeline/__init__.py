"""From archived records to stored results."""
