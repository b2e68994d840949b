"""Levels, wiring, clocks and responses of geophones.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults,
and on real arrays over still ground. Tests on those data are therefore no independent evidence for them.
"""
