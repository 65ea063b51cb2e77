"""The six numbers that decide a rotor's answer, beyond those of `criteria.py`."""

from ..criteria import needed_deviance

FALSE_RULING = 1e-3
"""The chance that noise passes for a direction or a shape of dwells, or rules out the true ring.
It is above `FALSE_ALARM`, which the steps themselves and their size must meet besides."""
DRIVEN = 0.85
"""A driven rotor makes this share of its steps one way. "Not a rotor" denies no weaker drive."""
LEAST_SPAN_R0 = 0.25
"""Nor does it deny a ring that changes the distance by less: that hides in any levels' widths."""
LEAST_STEP_SHARE = 0.25
"""A kind of step counts from this share on. With fewer to the next stop, a ring of 12 could be a
ring of 3 at four phases."""
LEAST_STILL_BURSTS = 100
"""To say that nothing moves. In fewer, a slow or dim rotor may not have shown a step."""
LEAST_CHANGES = 1000
"""To say that two levels exchange at random. A ring of 3 with two stops alike differs from them
only in the shape of its dwells, which takes so many to show."""

RULED_OUT = needed_deviance(1, FALSE_RULING)
"""The deviance that goes with `FALSE_RULING`."""
