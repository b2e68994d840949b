"""HTTP: the page, its API, the metrics and the probes."""
