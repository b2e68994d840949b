"""From dispersion curves to shear-wave velocity."""
