"""Derivatives from values at feasible points."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lapack

from lincon.linalg.arrays import Array, Mask, finite
from lincon.problem.sampling.limits import LEAP
from lincon.problem.sampling.stencil import Stencil

Batch: TypeAlias = Callable[[Array], Array]
"""A function that takes a row for each point, and returns a row of values for each."""

EXPLODED = 1e30
"""A change of this many times the value says no more about a slope than an overflow does."""

MAX_ATTEMPTS = 9
"""How often a difference that meets undefined values is taken."""

RETREAT = 0.02
"""The share of a step to an undefined value that is then taken to be defined."""


class Differences(NamedTuple):
    """A row for each direction, with NaN where no step was defined.

    Attributes:
        slopes: The first derivative of each component.
        curvatures: The second. It has no rows unless the differences are central.
        changes: The first step, and the change of the first component over it.
    """

    slopes: Array
    curvatures: Array
    changes: Array


def difference(function: Batch, x: Array, here: Array, stencil: Stencil, central: bool) -> Differences:
    """Difference a function with the values `here` at x. Where it is undefined, turn round or go less far."""
    count = stencil.ahead.size
    slopes = np.full((count, here.size), np.nan)
    curvatures = slopes.copy()
    first_changes = np.zeros((count, 2))
    magnitudes = np.maximum(np.abs(here), 1.0)
    ahead = stencil.ahead.copy()
    behind = stencil.behind.copy()
    waiting = np.arange(count)
    usual = None

    for attempt in range(MAX_ATTEMPTS):
        if not waiting.size:
            break
        # The axes of these arrays are the direction, the step along it, and the variable or component.
        steps = _steps(stencil.steps[waiting], ahead[waiting], behind[waiting], central)
        moves = steps[:, :, None] * stencil.directions.T[waiting, None]
        values = function(x + moves.reshape(-1, x.size)).reshape(*steps.shape, here.size)
        with np.errstate(all="ignore"):  # what overflows counts as undefined
            changes = values - here
            if usual is None:
                usual = _usual_change(magnitudes, changes)
            has_failed: Any = ~(np.abs(changes) / EXPLODED < magnitudes).all(axis=2)
            leaps: Any = (np.abs(changes) > usual) & ~has_failed[:, :, None]
            slopes[waiting], curvatures[waiting] = _derivatives(steps, changes)
        first_changes[waiting, 0] = steps[:, 0]
        first_changes[waiting, 1] = changes[:, 0, 0]

        for j, k in zip(*leaps.any(axis=2).nonzero(), strict=True):
            halfway = function((x + moves[j, k] / 2.0)[None])[0] - here
            has_failed[j, k] = _is_lone(changes[j, k], halfway, leaps[j, k])
        for j, k in zip(*has_failed.nonzero(), strict=True):
            limits = ahead if steps[j, k] > 0.0 else behind
            limits[waiting[j]] = RETREAT ** max(attempt - 1, 1) * abs(steps[j, k])
        waiting = waiting[has_failed.any(axis=1)]

    slopes[waiting] = np.nan
    curvatures[waiting] = np.nan
    first_changes[waiting] = 0.0
    return Differences(slopes, curvatures if central else curvatures[:0], first_changes)


def _steps(steps: Array, ahead: Array, behind: Array, central: bool) -> Array:
    """Return a row for each direction: one step, or two for a central difference, within the limits."""
    count = 2 if central else 1
    is_forward = ahead >= np.minimum(count * steps, behind)
    first = np.where(is_forward, np.minimum(steps, ahead / count), -np.minimum(steps, behind / count))
    if not central:
        return first[:, None]
    has_both_sides = np.minimum(ahead, behind) >= steps
    return np.where(has_both_sides, [steps, -steps], [first, 2.0 * first]).T


def _derivatives(steps: Array, changes: Array) -> tuple[Array, Array | float]:
    """Return the slopes of the lines, or the slopes and curvatures of the parabolas, through the changes."""
    near = steps[:, :1]
    slopes = changes[:, 0] / near
    if steps.shape[1] == 1:
        return slopes, np.nan
    far = steps[:, 1:]
    half_curvatures = (changes[:, 1] / far - slopes) / (far - near)
    return slopes - near * half_curvatures, 2.0 * half_curvatures


def _usual_change(magnitudes: Array, changes: Array) -> Array:
    """Return for each component the change that dwarfs both its magnitude and the median of these changes."""
    sizes = np.concatenate((np.zeros((1, magnitudes.size)), np.abs(changes).reshape(-1, magnitudes.size)))
    sizes.sort(axis=0)
    return np.asarray(np.maximum(magnitudes, LEAP * sizes[(len(sizes) - 1) // 2]))


def _is_lone(change: Array, halfway: Array, leaps: Mask) -> bool:
    """Tell whether a leap has no counterpart halfway, as a simulation's mark for a failed run has none."""
    return not (np.abs(halfway) > np.abs(change) / LEAP)[leaps].all()


def assemble(directions: Array, slopes: Array, size: Array) -> Array:
    """Return the shortest gradients (columns) that have these slopes; nothing is known across equalities."""
    if not slopes.size or not finite(slopes):
        return np.full((size.size, slopes.shape[1]), np.nan if slopes.size else 0.0)
    n, count = directions.shape
    padded = np.zeros((n, slopes.shape[1]), order="F")
    padded[:count] = slopes
    work = 64 * (n + slopes.shape[1])
    relative = lapack.dgels(directions / size[:, None], padded, trans="T", lwork=work, overwrite_b=1)[1]
    return np.asarray(relative / size[:, None])
