"""From samples as they were recorded to an array's waveforms on one time axis."""
