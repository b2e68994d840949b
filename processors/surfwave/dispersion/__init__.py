"""From gathers to dispersion curves."""
