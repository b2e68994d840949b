"""Reading and writing files and payloads."""
