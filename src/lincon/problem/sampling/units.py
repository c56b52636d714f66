"""The units of the variables: those that equilibrate the rows, and then those that were measured."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.linalg import lsqr

from lincon.linalg.arrays import EPS, UNDERFLOW, Array
from lincon.linalg.interior.size import is_large
from lincon.linalg.polytope import DEPENDENT, Polytope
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


def balanced_scale(polytope: Polytope, x: Array, scale: Array) -> Array:
    """Return the scale, with smaller units for variables whose unit dwarfs all the terms of an equality.

    Neither a tiny start nor a tiny limit says much alone, but a start that balances such a limit does.
    """
    rows = polytope.equalities[polytope.equalities >= polytope.n]
    rows = rows[polytope.limits[rows] != 0.0]
    if not rows.size or is_large(polytope):
        return scale
    terms = polytope.terms(x)[rows] + np.abs(polytope.limits[rows])
    with np.errstate(divide="ignore", over="ignore"):
        needed = (terms[:, None] / np.abs(polytope.normals(rows))).min(axis=0)
    is_dwarfed = (x != 0.0) & (needed < scale * 0.5**FINEST)
    return _powers_of_two(np.log2(np.where(is_dwarfed, needed, scale)))


def confined_scale(polytope: Polytope, x: Array, scale: Array) -> Array:
    """Return the scale, with smaller units for variables that the rows confine to a sliver of their own.

    A variable at 0 keeps its unit, since a rounded coefficient may be all that confines it.
    """
    if not polytope.m or is_large(polytope):
        return scale
    for _ in range(polytope.m):  # a row passes on what it has learnt from another
        size = np.maximum(np.abs(x), scale)
        room = np.minimum(_room(polytope, x, size), _room_on_equalities(polytope, size))
        needed = np.maximum(room, np.abs(x))
        is_confined = (x != 0.0) & (needed < scale * 0.5 ** (2 * ALIKE))
        confined = _powers_of_two(np.log2(np.where(is_confined, needed, scale)))
        if np.array_equal(confined, scale):
            break
        scale = confined
    return scale


@np.errstate(all="ignore")
def _room(polytope: Polytope, x: Array, size: Array) -> Array:
    """Return how far each variable can move, as single rows show, while none moves by more than its size."""
    up = np.clip(polytope.upper - x, 0.0, size)
    down = np.clip(x - polytope.lower, 0.0, size)
    sides = np.flatnonzero(np.isfinite(polytope.limits))
    sides = sides[sides % polytope.count >= polytope.n]
    normals = polytope.normals(sides)
    gains = np.abs(normals) * np.where(normals > 0.0, up, down)  # the slack that each variable can add
    # The gains of the others are summed from both ends. Taking its own from the total would cancel them.
    others = np.zeros(gains.shape)
    others[:, 1:] += np.cumsum(gains[:, :-1], axis=1)
    others[:, :-1] += np.cumsum(gains[:, :0:-1], axis=1)[:, ::-1]
    moves = (np.maximum(polytope.slack(x)[sides, None], 0.0) + others) / np.abs(normals)
    up = np.minimum(up, moves.min(axis=0, where=normals < 0.0, initial=np.inf))
    down = np.minimum(down, moves.min(axis=0, where=normals > 0.0, initial=np.inf))
    return np.asarray(up + down)


def _room_on_equalities(polytope: Polytope, size: Array) -> Array:
    """Return the same as the equalities show together, when they are solved for their largest terms."""
    room = np.full(polytope.n, np.inf)
    equalities = polytope.equalities[polytope.equalities >= polytope.n]
    if equalities.size < 2:
        return room
    rows = polytope.normals(equalities) * size
    rows /= np.abs(rows).max(axis=1, keepdims=True).clip(UNDERFLOW)
    triangle, order = qr(rows, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    is_independent = pivots > DEPENDENT * np.abs(triangle).max(axis=0)[: pivots.size]
    rank = int(np.logical_and.accumulate(is_independent).sum())
    basic = order[:rank]
    moves = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
    room[basic] = 2.0 * size[basic] * np.abs(moves).sum(axis=1)
    return room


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
    # No step crosses an equality, so the unit that was measured for a variable that it ties may be any.
    return confined_scale(polytope, x, _powers_of_two(np.log2(np.maximum(units, np.abs(x) * 0.5**FINEST))))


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
