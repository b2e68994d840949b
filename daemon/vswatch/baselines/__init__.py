"""Learning a baseline, the road's included, and revising it or carrying it over."""
