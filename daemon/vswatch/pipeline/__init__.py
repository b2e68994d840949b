"""What is due, and its stages in order: from archived records to stored results."""
