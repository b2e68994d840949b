"""Whole recordings taken through the methods in order, as the daemon, its commands and a notebook all do."""
