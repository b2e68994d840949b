"""Where a wave came from: beams, one matched-field kernel, and gathers by source point."""
