"""Change under the road, from the waves of passing wheels that it scatters.

`sources` finds the lanes, `location.gathers` makes a shot gather for each place on them, `residuals` takes the
baseline's gathers and all that is not ground out of these, and `migration` back-projects what is left.

The constants of this package were tuned on finite-difference simulations of six streets.
"""
