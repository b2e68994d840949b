"""`vswatch profile`: from a recording to a curve, a profile and a report."""
