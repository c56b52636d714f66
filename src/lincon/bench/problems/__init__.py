"""Test problems with known minima, and the loading of a user's own.

Examples:
    >>> from lincon.bench import problems
    >>> problems.load("hs21").minimum
    -99.96
"""

from lincon.bench.problems.catalogue import LUKSAN_ROWS
from lincon.bench.problems.catalogue import lincon_register as lincon_register
from lincon.bench.problems.loading import load, names

__all__ = ["LUKSAN_ROWS", "load", "names"]
