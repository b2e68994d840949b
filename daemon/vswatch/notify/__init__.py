"""Delivering notices: what they say, their outbox, and Apprise."""
