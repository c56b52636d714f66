"""Derivatives from values at feasible points."""

import math
from collections.abc import Callable
from itertools import chain
from typing import TypeAlias

import numpy as np

from lincon.linalg.arrays import Array, finite
from lincon.problem.sampling.limits import CLEAR, LEAP
from lincon.problem.sampling.stencil import Stencil

Batch: TypeAlias = Callable[[list[Array]], Array]
"""A function of several points that returns a row of values for each."""

EXPLODED = 1e30
"""A change of this many times the value says no more about a slope than an overflow does."""


@np.errstate(invalid="ignore")
def difference(
    function: Batch, x: Array, origin: Array, stencil: Stencil, central: bool
) -> tuple[Array, Array, Array]:
    """Difference along each direction. Where a value is not finite, turn round or step shorter.

    Returns:
        A row for each direction: of the components' slopes; of their second derivatives, if differences are
        central; and of the first step, with the change of the first component over it.
    """
    count = stencil.ahead.size
    first, second = np.full((2, count, origin.size), np.nan)
    taken = np.zeros((count, 2))
    largest = np.maximum(np.abs(origin), 1.0)
    ahead = stencil.ahead.copy()
    behind = stencil.behind.copy()
    waiting = list(range(count))
    steps = stencil.steps.tolist()
    usual: Array | None = None

    def is_wild(j: int, t: float, change: Array) -> bool:
        """Tell whether a value that leaps out does so alone, as a simulation's mark for a failed run does."""
        leaps = np.abs(change) > usual
        if not leaps.any():
            return False
        halfway = function([x + t / 2.0 * stencil.directions[:, j]])[0] - origin
        return not (LEAP * np.abs(halfway) > np.abs(change))[leaps].all()

    for attempt in range(1, int(CLEAR)):
        offsets = {j: _offsets(steps[j], ahead[j], behind[j], central) for j in waiting}
        values = iter(function([x + t * stencil.directions[:, j] for j in waiting for t in offsets[j]]))
        found = {j: [next(values) - origin for _ in offsets[j]] for j in waiting}
        if usual is None:
            usual = _usual_change(largest, found)
        waiting = []
        for j, places in offsets.items():
            changes = found[j]
            failed = [
                t
                for t, change in zip(places, changes, strict=True)
                if not (np.abs(change) / EXPLODED < largest).all() or is_wild(j, t, change)
            ]
            for t in failed:
                (ahead if t > 0.0 else behind)[j] = 0.02 ** max(attempt - 2, 1) * abs(t)
            if failed:
                waiting.append(j)
            else:
                first[j], second[j] = _derivatives(places, changes)
                taken[j] = places[0], changes[0][0]
        if not waiting:
            break
    return first, second if central else second[:0], taken


@np.errstate(over="ignore", invalid="ignore")
def _usual_change(values: Array, changes: dict[int, list[Array]]) -> Array:
    """Return for each component the change that dwarfs both its value and most of these changes."""
    sizes = np.sort(np.abs([np.zeros(values.size), *chain(*changes.values())]), axis=0)
    return np.asarray(np.maximum(values, LEAP * sizes[(len(sizes) - 1) // 2]))


def _offsets(step: float, ahead: float, behind: float, central: bool) -> tuple[float, ...]:
    if central and min(ahead, behind) >= step:
        return step, -step
    count = 2 if central else 1
    sense, room = (1.0, ahead) if ahead >= min(count * step, behind) else (-1.0, behind)
    return tuple(sense * k * min(step, room / count) for k in range(1, count + 1))


@np.errstate(over="ignore", invalid="ignore")  # such a slope counts as undefined
def _derivatives(places: tuple[float, ...], changes: list[Array]) -> tuple[Array, Array | float]:
    slope = changes[0] / places[0]
    if len(places) == 1:
        return slope, math.nan
    half_curvature = (changes[1] / places[1] - slope) / (places[1] - places[0])
    return slope - places[0] * half_curvature, 2.0 * half_curvature


def assemble(directions: Array, slopes: Array, size: Array) -> Array:
    """Return the shortest gradients (columns) that have these slopes; nothing is known across equalities."""
    if not slopes.size or not finite(slopes):
        return np.full((size.size, slopes.shape[1]), np.nan if slopes.size else 0.0)
    orthogonal, triangle = np.linalg.qr(directions / size[:, None])
    gradients: Array = orthogonal @ np.linalg.solve(triangle.T, slopes) / size[:, None]
    return gradients
