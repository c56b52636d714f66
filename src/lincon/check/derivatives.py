"""Tell whether the user's derivatives agree with the user's values."""

import math
from typing import Any

import numpy as np

from lincon.check.finding import Finding, Kind
from lincon.check.local import LocalProblem
from lincon.check.residual import NEARLY_ACTIVE
from lincon.check.tolerance import SOFTEST_VALLEY
from lincon.linalg.arrays import EPS, Array, Mask, norm, peak
from lincon.linalg.matrices import column_lengths, row_lengths, scaled_columns, stacked
from lincon.problem.evaluation.point import Point
from lincon.problem.sampling.accurate import AccurateJacobian
from lincon.problem.sampling.jacobians import fit_units
from lincon.problem.sampling.limits import LEAP, MAX_TRIALS, SAFETY, STRAIGHT
from lincon.problem.sampling.stencil import WIDEST, general_direction

LENGTH = 1e-3
"""The relative step over which a slope is compared with values, unless noise calls for more."""

CLEAR_ROUNDINGS = 1e5
"""A step of so many roundings of its variable shows a slope clearly, as does a tenth of it."""

INEXACT = 1e-4
"""The relative error of a slope that matters. Differences then take the place of the gradient."""

WRONG = 1e-3
"""The relative error of a slope that no choice of differences explains."""


def doubt_derivatives(local: LocalProblem, direction: Array | None = None) -> Kind | None:
    """Hold the gradient, and the Jacobians of the active constraints, against the values along a direction.

    By default that takes one point, in a direction that tries them all.
    Noise or a cubic term can explain one mismatch, but not the same mismatch at three distances. One that
    grows as the step shrinks shows only that the step has passed over a whole peak.
    """
    problem = local.problem
    doubted = np.append(
        problem.has_gradient and not problem.fit,
        problem.constraints.given_jacobians & ~problem.constraints.facets.used,
    )
    if problem.is_nonlinear:
        doubted[1:] &= local.point.linearised.within(NEARLY_ACTIVE)[: problem.nonlinear.count]
    # No variable may swamp the others for being written in small units.
    units = (
        np.fmin(local.size, local.tolerance.span / np.abs(local.point.gradient))
        if problem.has_gradient
        else local.size
    )
    if not (doubted.any() and (move := _move(local, units, direction)).any()):
        return None
    # In all these arrays, entry 0 is the objective and the others are the nonlinear constraints.
    relative, is_unexplained, slope_errors = _mismatch(local, units, move)
    steady = np.zeros(doubted.size, dtype=int)  # for how many distances the error of the slope has stayed
    for _ in range(MAX_TRIALS):
        doubted &= np.abs(relative) > INEXACT
        if not doubted.any():
            return None
        if (steady[doubted] >= 2).all():
            break
        # In the wrong units, a step may have gone far beyond where f is quadratic.
        overshoot = np.sqrt(abs(local.visit(move, on_tangents=False)[1]) / local.tolerance.span)
        move = move / SAFETY / np.clip(np.nan_to_num(overshoot), 1.0, LEAP)
        before = slope_errors
        relative, is_unexplained, slope_errors = _mismatch(local, units, move)
        is_alike = (before / 4.0 < slope_errors) & (slope_errors < 2.0 * before)
        steady = np.where(is_alike, steady + 1, 0)
    doubted &= is_unexplained
    if (doubted & (np.abs(relative) > WRONG))[1:].any():
        return Kind.WRONG_JACOBIAN
    if doubted[0] and abs(relative[0]) > WRONG:
        return Kind.WRONG_GRADIENT
    return Kind.INEXACT_GRADIENT if doubted[0] and not problem.is_large else None


def _move(local: LocalProblem, units: Array, direction: Array | None) -> Array:
    """Return the move to try. It ignores the tangents: wrong ones may bar what would expose them."""
    back = _way_back(local, units) if direction is None else None
    if back is not None and local.problem.is_nonlinear:
        max_step = norm(back / units)
        direction = back / max_step
    elif direction is None and local.problem.is_nonlinear:
        direction, max_step = general_direction(local.problem.polytope, local.x, units)
    else:
        if direction is None:
            is_open = back is not None and local.max_step(back) > 0.5
            direction = back if back is not None and is_open else local.general_step(LENGTH * units)
        direction = direction / (norm(direction / units) or 1.0)
        max_step = local.max_step(direction)
    return (
        min(max(LENGTH, local.error / INEXACT / local.tolerance.span), WIDEST, WIDEST * max_step) * direction
    )


def _way_back(local: LocalProblem, units: Array) -> Array | None:
    """Among many rows, the way back to the iterates saves a quadratic program, if it is long."""
    if not (local.problem.is_large and local.problem.polytope.m):
        return None
    places = [visit.x * (visit.scale / local.problem.scale) for visit in local.evidence.visits]
    back: Array = np.mean(places, axis=0) - local.x
    return back if norm(back / units) > WIDEST else None


def _mismatch(local: LocalProblem, units: Array, move: Array) -> tuple[Array, Mask, Array]:
    """Hold each function against the trapezoid rule.

    Returns:
        The relative error; whether no curvature or kink explains it; and the error per length of the step.
    """
    problem = local.problem
    length = norm(move / units)
    other = local.visit(move, on_tangents=not problem.is_nonlinear)[0]
    move = other.x - local.x  # a kept inequality may have moved the point
    (start, here) = _values_and_slopes(local, local.point)
    (end, there) = _values_and_slopes(local, other)
    first = here @ move
    last = there @ move
    excess = end - start - 0.5 * (first + last)
    turn = np.abs(last - first)
    rates = row_lengths(scaled_columns(here, units))
    errors = np.append(local.error, problem.nonlinear.noise) + EPS * (np.abs(start) + rates / SOFTEST_VALLEY)
    clear = np.abs(excess) > SAFETY * errors
    changes = np.fmin(
        turn / length, np.sqrt(turn * np.append(local.tolerance.span, np.full(turn.size - 1, np.inf)))
    )
    relative = np.where(clear, excess / (rates * length + changes), 0.0)
    return relative, np.abs(excess) > turn, np.abs(excess) / length


def _values_and_slopes(local: LocalProblem, point: Point) -> tuple[Array, Any]:
    problem, n = local.problem, local.x.size
    gradient = point.gradient if problem.has_gradient else np.zeros(n)
    if not problem.is_nonlinear:
        return np.array([point.value]), gradient[None]
    values = np.append(point.value, problem.nonlinear.raw(point.x))
    stack: Any = stacked if problem.is_large else np.vstack
    return values, stack([gradient[None], problem.nonlinear.given_jacobian(point.x)])


def may_be_wrong(local: LocalProblem) -> bool:
    """Tell whether a fit's `jac` fails over one step, in which every column has about the same part."""
    problem, point = local.problem, local.point
    jacobian = point.accurate_fit()[0].jacobian
    here = point.plain_residuals
    units = fit_units(point.x, jacobian, norm(here))[1]
    lengths = math.cbrt(problem.objective.precision) * np.where(units < np.inf, units, local.size)
    other, rise = local.visit(local.general_step(lengths))
    if rise == math.inf:
        return True
    move = other.x - point.x
    mean_jacobian = (jacobian + other.accurate_fit()[0].jacobian) / 2.0
    excess = other.plain_residuals - here - mean_jacobian @ move
    return not norm(excess) <= STRAIGHT * peak(column_lengths(jacobian) * move)


def has_wrong_row(local: LocalProblem) -> bool:
    """Tell whether a large fit's Jacobian fails some residual, by the same share over two steps of one line.

    Neither curvature nor noise does that. It takes two points, and no difference for each column.
    """
    problem, point = local.problem, local.point
    plain = point.accurate_fit()[0]
    precision = problem.objective.precision
    # No step is long for its variable's magnitude alone, which may be that of a date.
    units = np.fmin(norm(plain.values) / plain.column_lengths, local.size)
    step = local.general_step(
        np.maximum(math.cbrt(precision) * units, CLEAR_ROUNDINGS * precision * np.abs(point.x))
    )
    shares = []
    for move in (step, step / SAFETY):
        other = problem.at(point.x + move)
        if other.value == math.inf:
            return False
        excess = other.plain_residuals - plain.after(other.x - point.x)
        rounding = precision * (plain.terms(point.x) + np.abs(plain.values))
        is_clear = np.abs(excess) > SAFETY * rounding + SAFETY * WRONG * plain.terms(move)
        if not is_clear.any():
            return False
        shares.append(np.where(is_clear, excess / norm(move), np.nan))
    return bool((np.abs(shares[0] / shares[1] - 1.0) < WRONG * SAFETY).any())


def doubt_columns(local: LocalProblem, measured: AccurateJacobian) -> Finding | None:
    """Hold each column of a fit's `jac` against differences."""
    directions = measured.stencil.directions
    given = local.point.accurate_fit()[0].jacobian @ directions
    slopes = measured.matrix @ directions
    excess = np.hypot.reduce(given - slopes, axis=0) - measured.doubts
    lengths = np.hypot.reduce(slopes, axis=0)
    wrong = excess > WRONG * lengths
    if wrong.any():
        moved = np.abs(directions[:, wrong] / local.size[:, None]).argmax(axis=0)
        return Finding(Kind.WRONG_GRADIENT, variables=tuple(np.unique(moved).tolist()))
    if (excess > STRAIGHT * lengths).any():
        return Finding(Kind.INEXACT_GRADIENT, better=local.point)
    return None
