"""Surface-wave science: arrays in, frozen dataclasses out."""
