"""From passive records to stacks of cross-spectra and virtual shot gathers."""
