"""The numbers that every measurement along a line shares."""

SAFETY = 10.0
"""The safety factor: a change is significant if it is this many times an error or a tolerance."""

LEAP = 1e3
"""The factor by which a trial changes a step that has shown nothing, so that no call is needlessly far."""

MAX_TRIALS = 40
"""The most steps that one measurement tries."""

STRAIGHT = 1e-5
"""Values that depart from a straight line by this share of their change are straight, and free of noise."""

WILDEST = 1e60
"""No variable is taken to be written in units that are off by more than this factor."""

LAST_DIGITS = 1e-12
"""What this relative change of x would do to f, or to a row, is never worth gaining."""
