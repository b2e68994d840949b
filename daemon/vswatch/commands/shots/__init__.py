"""A hammer survey, from its files to its curves and figures."""
