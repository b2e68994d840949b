"""Where the geophones stand, and what their spacing and aperture let them see."""
