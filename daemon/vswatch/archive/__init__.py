"""Raw records on disk, and aligned samples read back from them."""
