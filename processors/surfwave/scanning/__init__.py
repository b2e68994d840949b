"""What is under a road today, with no baseline: Vs in three dimensions, and the echoes that smooth ground cannot explain.

The constants of this package were tuned on finite-difference simulations of streets.
"""
