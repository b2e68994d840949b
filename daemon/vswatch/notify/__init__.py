"""Telling people: which notices are due, their outbox, and their delivery through Apprise."""
