"""Traffic over known ground, and servers that stream it."""
