"""Whether a polytope is empty. That is a linear program's answer, and HiGHS gives it."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from lincon.linalg.arrays import Array, Indices
from lincon.linalg.polytope import Polytope

FINEST = 1e-10
"""The least tolerance that HiGHS takes."""

COARSEST = 1e-7
"""Its default tolerance."""

SMALLEST = 1e-9
"""HiGHS drops smaller entries of a matrix."""

LARGEST = 1e20
"""HiGHS takes a limit of this size for infinite."""

PIVOTS = 50
"""For each row and variable, far more than the simplex method needs unless it cycles."""

_INFEASIBLE = 2


def feasible_point(
    polytope: Polytope, scales: Iterable[Array], tolerance: float
) -> tuple[bool, Array | None]:
    """Tell whether HiGHS finds the polytope empty at this absolute tolerance; and return any point it has.

    It is asked in the numbers that were given, and then in each of these units, until an answer stands: a
    point that meets each row beside its own terms, or a refusal for which it has dropped no entry.
    """
    empty = False
    point = None
    given = np.maximum(polytope.lengths, 1.0)
    for units in itertools.chain([None], scales):
        form = polytope if units is None else polytope.rescaled(units)
        sides, normals, limits = _sides(form, given if units is None else None)
        equal = form.equality[sides]
        lower = sides < form.count
        entries = np.abs(normals.data)
        rows = -normals[~equal], -limits[~equal], normals[equal & lower], limits[equal & lower]
        found = _solve(np.zeros(form.n), rows, form.lower, form.upper, tolerance)
        if found.success:
            empty = False
            point = found.x if units is None else found.x * units
            if polytope.holds(point, COARSEST, np.zeros(form.n)):
                break
        # SciPy gives a model that HiGHS refuses, as for a limit beyond its range, the same status.
        elif found.status == _INFEASIBLE and "infeasible" in found.message.lower():
            empty = True
            if not ((entries > 0.0) & (entries <= SMALLEST)).any():
                break
    if (
        point is None and not empty
    ):  # it has given up; but the least violation is a program that has a solution
        least = _least_violation(polytope)[1]
        empty = bool(least.success and least.fun > max(tolerance, COARSEST))
    return empty, point


def conflict_of(polytope: Polytope) -> Indices:
    """Return conflicting constraints: those that bind where an empty polytope is least violated."""
    n = polytope.n
    sides, found = _least_violation(polytope)
    if not (found.success and found.ineqlin.marginals.any()):
        return np.flatnonzero(np.isfinite(polytope.limits))
    below, above = (np.flatnonzero(side.marginals[:n]) for side in (found.lower, found.upper))
    return np.concatenate([below, polytope.count + above, sides[found.ineqlin.marginals != 0.0]])


def _least_violation(polytope: Polytope) -> tuple[Indices, Any]:
    """Return the sides of the rows, and HiGHS's result for the least distance that they all can be met to."""
    sides, normals, limits = _sides(polytope)
    rows = -sparse.hstack([normals, sparse.csr_array(np.ones((sides.size, 1)))]), -limits
    lower = np.append(polytope.lower, 0.0)
    upper = np.append(polytope.upper, np.inf)
    return sides, _solve(np.append(np.zeros(polytope.n), 1.0), rows, lower, upper, FINEST)


def _solve(cost: Array, rows: Any, lower: Array, upper: Array, tolerance: float) -> Any:
    options: Any = {
        "primal_feasibility_tolerance": min(max(tolerance, FINEST), COARSEST),
        "maxiter": PIVOTS * (cost.size + rows[1].size),
    }
    bounds: Any = np.column_stack([lower, upper])
    # A limit beyond HiGHS's range means none, unless it keeps x far from 0. Then x gets a larger unit.
    demands = np.concatenate([lower, -upper, -rows[1], *(np.abs(limits) for limits in rows[3:])])
    farthest = demands.max(initial=0.0)
    unit = 2.0 ** np.ceil(np.log2(farthest / math.sqrt(LARGEST))) if farthest >= LARGEST else 1.0
    rows = [part / unit if index % 2 else part for index, part in enumerate(rows)]
    found = linprog(cost, *rows, bounds=bounds / unit, options=options)  # type: ignore[call-overload]
    if found.success:
        found.x *= unit
    return found


def _sides(polytope: Polytope, lengths: Array | None = None) -> tuple[Indices, sparse.csr_array, Array]:
    """Return the sides of the rows that have a limit, as `normals @ x >= limits`, at these lengths or 1."""
    sides = np.flatnonzero(np.isfinite(polytope.limits))
    sides = sides[sides % polytope.count >= polytope.n]
    rows = sides % polytope.count - polytope.n
    weights = np.ones(rows.size) if lengths is None else lengths[rows]
    signs = sparse.diags_array(np.where(sides < polytope.count, weights, -weights))
    return (
        sides,
        sparse.csr_array(signs @ sparse.csr_array(polytope.matrix)[rows]),
        weights * polytope.limits[sides],
    )
