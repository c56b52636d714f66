"""Find out by probing which parameters the residuals depend on linearly."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, finite, finite_part, norm
from lincon.schemes.contract import Point, Task
from lincon.schemes.separable.coordinates import Coordinates

PROBE = 2.0**-5
"""The share of a parameter by which a probe moves it: towards 0, where models are seldom undefined."""

STRAIGHT = 1e-6
"""A change that departs from its linear prediction by this share of itself counts as linear."""

ROUNDING = 64.0 * EPS
"""The share of the residuals' terms that rounding may explain."""

FAINT = 1e-5
"""A change below this share of the terms is too near their rounding to show curvature or give a column."""

LEAP = 1e8
"""The factor on a step that has changed nothing."""

MOST_LENGTHENINGS = 3
"""How often a faint step is made longer."""


class Probed(NamedTuple):
    """What probes have shown at one point.

    Attributes:
        linear: The coordinates in which the residuals are linear, each by itself.
        columns: Their derivatives by those.
        idle: The coordinates that have no effect there.
    """

    linear: Indices
    columns: Array
    idle: Indices


def agrees(found: Array, predicted: Array, change: float, terms: float) -> bool:
    """Tell whether residuals are as predicted, beside the length of their change and that of their terms."""
    return finite(found) and norm(found - predicted) <= STRAIGHT * change + ROUNDING * max(terms, change)


def probe(task: Task, coordinates: Coordinates, point: Point, jacobian: Array | None = None) -> Probed:
    """Compare a step in each coordinate with its half, unless a Jacobian that is at hand leaves no doubt."""
    x = point.x
    residuals = task.fit_residuals(point)
    indices = np.arange(coordinates.free.size)
    values = x[coordinates.free]
    steps = coordinates.feasible_steps(x, indices, np.where(values != 0.0, -PROBE * values, PROBE))
    found = changes(task, coordinates, point, indices, steps)
    lengths = np.hypot.reduce(found, axis=0)
    terms = norm(residuals) + finite_part(lengths * np.abs(values / steps)).sum()

    is_straight = np.zeros(indices.size, dtype=bool)
    in_doubt = indices
    if jacobian is not None:
        departures = np.hypot.reduce(found - jacobian * steps, axis=0)
        is_straight = departures <= STRAIGHT * lengths
        in_doubt = np.flatnonzero(~is_straight & (departures <= FAINT * PROBE * terms))
    halves = changes(task, coordinates, point, in_doubt, steps[in_doubt] / 2.0)
    for index, half in zip(in_doubt.tolist(), halves.T, strict=True):
        is_straight[index] = agrees(found[:, index], 2.0 * half, lengths[index], terms)

    # An amplitude of 0 leaves its parameters without effect, and no leap in them would show anything.
    may_leap = not (is_straight & (values == 0.0) & (lengths > 0.0)).any()
    columns = {}
    idle = []
    for index in np.flatnonzero(is_straight & (steps != 0.0)).tolist():
        column = None
        if may_leap or lengths[index]:
            column = _clear_column(task, coordinates, point, index, steps[index], found[:, index], terms)
        if column is not None:
            columns[index] = column
        elif lengths[index] <= ROUNDING * terms:
            idle.append(index)
    matrix = np.reshape(list(columns.values()), (-1, residuals.size)).T
    return Probed(np.array(list(columns), dtype=np.intp), matrix, np.array(idle, dtype=np.intp))


def changes(task: Task, coordinates: Coordinates, point: Point, indices: Indices, steps: Array) -> Array:
    """Return a column for each coordinate: the change of the residuals over its step. It may be NaN."""
    residuals = task.fit_residuals(point)
    if not indices.size:
        return np.zeros((residuals.size, 0))
    ends = task.probe([coordinates.along(point.x, *pair) for pair in zip(indices, steps, strict=True)])
    return np.array([task.fit_residuals(end) - residuals for end in ends]).T


def _clear_column(
    task: Task, coordinates: Coordinates, point: Point, index: int, step: float, change: Array, terms: float
) -> Array | None:
    """Lengthen a step while its change is faint, and return the slope; or None, if it curves or stays so.

    A rate that is far too low looks as linear as an amplitude, until a step in it changes them by much.
    """
    for _ in range(MOST_LENGTHENINGS):
        length = norm(change)
        if length >= FAINT * terms:
            break
        factor = PROBE * terms / length if length > ROUNDING * terms else LEAP
        outwards = math.copysign(factor * step, point.x[coordinates.free[index]])
        longer = coordinates.feasible_step(point.x, index, outwards)
        if not abs(longer) > 2.0 * abs(step):  # its limits leave it no more effect than this
            return change / step if length > ROUNDING * terms else None
        further = changes(task, coordinates, point, np.array([index]), np.array([longer]))[:, 0]
        if not (further.any() and agrees(further * (step / longer), change, length, terms)):
            return None
        step = longer
        change = further
    return change / step if norm(change) >= FAINT * terms else None


def without_products(task: Task, coordinates: Coordinates, point: Point, probed: Probed) -> Probed:
    """Leave out coordinates until the rest are linear together, as a and b in `a * (1 + b * x)` are not.

    The one that multiplies the most others goes first, and of two such the one with the smaller term.
    """
    linear, columns, _ = probed
    residuals = task.fit_residuals(point)
    lengths = np.hypot.reduce(columns, axis=0)
    own_terms = lengths * np.abs(point.x[coordinates.free[linear]])
    terms = norm(residuals) + own_terms.sum()
    # Half of two feasible steps is feasible too.
    steps = coordinates.feasible_steps(point.x, linear, terms / lengths) / 2.0

    is_product = np.zeros((linear.size, linear.size), dtype=bool)
    for first, second in itertools.combinations(range(linear.size), 2):
        pair = [first, second]
        (end,) = task.probe([point.x + coordinates.directions[:, linear[pair]] @ steps[pair]])
        predicted = residuals + columns[:, pair] @ steps[pair]
        change = float(lengths[pair] @ np.abs(steps[pair]))
        is_product[first, second] = not agrees(task.fit_residuals(end), predicted, change, terms)
    is_product |= is_product.T

    is_kept = np.ones(linear.size, dtype=bool)
    while is_product.any():
        worst = np.lexsort((-own_terms, is_product.sum(axis=0)))[-1]
        is_kept[worst] = False
        is_product[worst] = False
        is_product[:, worst] = False
    return probed._replace(linear=linear[is_kept], columns=columns[:, is_kept])
