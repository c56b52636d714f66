"""The units of the variables: those that equilibrate the rows, and then those that were measured."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from lincon.linalg.arrays import EPS, Array
from lincon.linalg.polytope import Polytope
from lincon.problem.sampling.limits import LEAP

ALIKE = 6
"""Units within this many powers of two of each other differ too little to matter."""

FINEST = 20
"""No unit lies more powers of two below its variable: that would blow up x, and every tolerance with it."""

WIDEST_RANGE = 200
"""No unit lies more powers of two from 1, so that its square and its products stay finite."""


def equilibrated_scale(polytope: Polytope, least: float = 4.0 * EPS) -> Array:
    """Return the units in which the entries of the rows are most alike, unless they are so already.

    That is the least-squares scaling of Curtis and Reid, IMA Journal of Applied Mathematics 10 (1972),
    118-124. Neither x nor a limit has a say: a computed 0 is 5e-17, and a limit of 1e10 means none.
    Nor has an entry below the `least` in a unit row, which is usually a rounded 0, as cos(π/2) is.
    """
    magnitudes: Any = abs(polytope.matrix)
    entries = magnitudes if isinstance(magnitudes, np.ndarray) else magnitudes.data
    if not ((least < entries) & (entries < 0.5 ** (2 * ALIKE))).any():
        return np.ones(polytope.n)
    matrix = sparse.csr_array(magnitudes).tocoo()
    kept = matrix.data > least
    rows = matrix.row[kept]
    columns = matrix.col[kept]
    count = np.count_nonzero(kept)
    places = np.tile(np.arange(count), 2), np.concatenate([columns, polytope.n + rows])
    incidence = sparse.csr_array((np.ones(2 * count), places), shape=(count, polytope.count))
    octaves = lsqr(incidence, -np.log2(matrix.data[kept]))[0][: polytope.n]
    present = np.bincount(columns, minlength=polytope.n) > 0
    return _powers_of_two(np.where(present, octaves - np.median(octaves[present]), 0.0))


def measured_scale(polytope: Polytope, x: Array, units: Array, old: Array) -> Array:
    """Turn measured units into a scale. Where they are infinite, the old scale stays.

    Only their ratios matter to a method's curvature, so they share a factor that keeps x near 1 in size.
    """
    seen = (units > 0.0) & (units < np.inf)
    if not seen.any():
        return old
    units = np.where(seen, units, old)
    width = polytope.upper - polytope.lower
    ratios = np.sort((np.abs(x) / units)[seen])
    shared = max(ratios[ratios.size // 2], min(ratios[-1], 1.0)) or 1.0
    units[seen] *= min(shared, LEAP)  # variables that lie still further from 0 are offset, as dates are
    units = np.where(width > 0.0, np.minimum(units, width), np.where(x != 0.0, np.abs(x), units))
    return _powers_of_two(np.log2(np.maximum(units, np.abs(x) * 0.5**FINEST)))


def stated_scale(x_scale: Array) -> Array:
    """Return the nearest powers of two, so that scaling is exact and bounds stay bounds."""
    return _powers_of_two(np.log2(x_scale))


def alike(scale: Array, other: Array) -> bool:
    """Tell whether two choices of units differ too little to matter."""
    return bool(np.abs(np.log2(scale / other)).max() <= ALIKE)


def proportional(units: Array) -> bool:
    """Tell whether measured units differ too little from each other to matter."""
    octaves = np.log2(units[(units > 0.0) & (units < np.inf)])
    return not octaves.size or bool(np.ptp(octaves) <= 2 * ALIKE)


def _powers_of_two(octaves: Array) -> Array:
    return np.exp2(np.round(np.clip(octaves, -WIDEST_RANGE, WIDEST_RANGE)))
