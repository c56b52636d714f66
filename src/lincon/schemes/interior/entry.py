"""Move a feasible start off the boundary, by as much as it seems to be wrong."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import Array, finite, norm, sizes
from lincon.linalg.interior.barrier import Direction
from lincon.linalg.interior.factors import SparseSolver
from lincon.linalg.interior.inside import MARGIN, Inside, find_inside
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.system import NewtonSystem
from lincon.linalg.matrices import column_lengths
from lincon.schemes.contract import Point, Task
from lincon.strategies import Factor, LinearSolver, Memory

FIRST_BARRIER = 0.1
"""The first barrier parameter, beside what a variable's slope is worth."""

NONLINEAR_MARGIN = 1e-2
"""Under nonlinear constraints any move violates them, so a variable moves by only this share of its size."""

LEAST_OWN_SIZE = 1e-4
"""There a small variable, such as a time step, is taken to be meant as small, down to this size."""

WARMEST = 1e-4
"""The least share of the usual margin and barrier parameter, for a start that is all but optimal."""

SOARING = 10.0
"""The move is cut back while f rises by more than this many times |f| and what its slopes predict."""

MAX_RETREATS = 8
"""How often it may be cut back, each time to a tenth."""


class Entry(NamedTuple):
    """The first point inside, with multipliers for the barrier parameter `mu`."""

    inside: Inside
    point: Point
    mu: float


def enter(task: Task) -> Entry | None:
    """Return where the interior steps begin; or None if f is undefined all the way inside."""
    polytope = task.polytope
    chosen = task.parts["linear_solver"]
    solver = SparseSolver(partial(_factor_by, chosen), Memory, chosen.takes_all)
    system = NewtonSystem(polytope.matrix, solver)
    is_nonlinear = task.equalities.size > 0
    with np.errstate(all="ignore"):
        coldness = 1.0 if is_nonlinear else _unexplained(task, system)
        margin = NONLINEAR_MARGIN if is_nonlinear else coldness * MARGIN
        units = _fit_units(task)
        usual = _own_sizes(task) if is_nonlinear else sizes(task.start.x)
        size = np.where((task.start.x == 0.0) & (units < np.inf), units, np.minimum(usual, units))
        inside = find_inside(system, polytope.low, polytope.high, task.start.x, margin, size)
    point = _tame_point(task, inside)
    if point is None:
        return None
    barrier = inside.barrier
    mu = coldness * FIRST_BARRIER * worth(task.gradient(point), point, units)
    duals = mu / barrier.slacks
    barrier.set_multipliers(duals, barrier.spread(duals)[system.n :])
    return Entry(inside, point, mu)


def _factor_by(solver: LinearSolver, upper: sparse.csc_array, memory: Memory) -> Factor | None:
    factor = solver.factorise(upper, memory)
    if not (factor is None or isinstance(factor, Factor)):
        raise TypeError(f"{solver!r} returned a {type(factor).__name__}. Return Factor(solve, negatives).")
    return factor


def worth(gradient: Array, point: Point, units: Array | float = math.inf) -> float:
    """Return the mean of what each variable's slope is worth over its size, or its unit if that is less."""
    return float(np.abs(gradient) @ np.minimum(sizes(point.x), units)) / gradient.size


def _own_sizes(task: Task) -> Array:
    """Return the magnitudes of the start. One that is 0 or on a bound says nothing of its size."""
    x, bounds = task.start.x, task.bounds
    is_own = (x != 0.0) & (bounds.lb < x) & (x < bounds.ub)
    return np.maximum(np.abs(x), np.where(is_own, LEAST_OWN_SIZE, 1.0))


def _fit_units(task: Task) -> Array | float:
    """Return steps of a fit's parameters that together change the residuals by their own length.

    A longer step loses the start, however small it is beside the parameter, as for a peak at some date.
    A parameter that has no effect yet, as the place of a peak of height 0, keeps its distance from its
    bounds.
    """
    if not (task.is_fit and task.start.value):
        return math.inf
    x, bounds = task.start.x, task.bounds
    lengths = column_lengths(task.fit_jacobian(task.start))
    share = norm(task.fit_residuals(task.start)) / math.sqrt(x.size)
    room = np.minimum(x - bounds.lb, bounds.ub - x)
    return np.where(lengths > 0.0, share / lengths, np.where(room > 0.0, room, np.inf))


def _unexplained(task: Task, system: NewtonSystem) -> float:
    """Return the share of the first gradient that multipliers of the active constraints leave over.

    It is small after an earlier run on much the same problem, whose answer a wide margin would spoil.
    """
    n = system.n
    size = sizes(task.start.x)
    gradient = task.gradient(task.start)
    sides = np.concatenate(task.active(task.start))
    unequal = np.append(task.bounds.lb != task.bounds.ub, task.rows.lb != task.rows.ub)
    if not (sides * unequal).any() or not gradient.any():
        return 1.0
    newton = system.factorise(Hessian(size**-2.0), np.where(sides, np.inf, 0.0))
    if newton is None:
        return 1.0
    row_multipliers = newton.step(np.append(gradient, np.zeros(system.m)), np.zeros(system.m))[1]
    row_multipliers *= (sides[n:] != 0) & ~(unequal[n:] & (sides[n:] * row_multipliers > 0.0))
    rest = gradient - system.transposed @ row_multipliers
    rest *= (sides[:n] == 0) | (unequal[:n] & (sides[:n] * rest > 0.0))
    share = norm(rest * size) / norm(gradient * size)
    return max(share, WARMEST) if share < 1.0 else 1.0


def _tame_point(task: Task, inside: Inside) -> Point | None:
    """Evaluate the barrier's point, which is moved back towards the start while f is undefined or soars."""
    barrier, start = inside.barrier, task.start
    if np.array_equal(barrier.x, start.x):
        return start
    back = barrier.system.lifted(start.x) - barrier.u
    predicted = abs(start.value) + float(np.abs(task.gradient(start)) @ sizes(start.x))
    for left in reversed(range(MAX_RETREATS)):
        point = task.evaluate(barrier.x)
        tame = point.value - start.value <= SOARING * predicted or not (left and predicted)
        if tame and point.value < np.inf and finite(task.gradient(point)):
            return point
        slacks = barrier.signs * back[barrier.owners]
        barrier.advance(Direction(back, barrier.row_multipliers, slacks, barrier.duals, 0.0), 0.9, 0.0)
        back = 0.1 * back
    return None
