"""What is under a road today, with no baseline: Vs in three dimensions, and echoes that smooth ground lacks.

The constants of this package were tuned on finite-difference simulations of streets.
"""
