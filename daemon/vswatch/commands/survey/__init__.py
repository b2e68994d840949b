"""The survey of trial arrays, from files to a ranking."""
