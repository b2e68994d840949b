"""Levels, wiring, clocks and responses of geophones.

A *link* is a pair of neighbouring geophones. A geophone's *factor* is its station phase residual: the phase, by band,
that it adds to every wave. `links` measures the phase across each link, `groups` finds the geophones that share a
residual, `steps` gives back what may be the ground's, and `classification` tells which fault a residual is.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults,
and on real arrays over still ground. Tests on those data are therefore no independent evidence for them.
"""
