"""The judge's own gradient, for a problem that has none, from values at feasible points."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import null_space

from lincon.linalg.arrays import EPS, Array

_STEP = EPS ** (1 / 3)

_NEGLIGIBLE = 1e-4
"""A move that the constraints cut to this share of a step is in a direction that they forbid."""


def differenced_gradient(value: Callable[[Array], Any], inside: Callable[[Array], Array], x: Array) -> Array:
    """Fit a gradient to slopes of second order along each axis, or as near it as the constraints allow.

    It lacks the part across the equalities, which their multipliers would balance anyway.

    Args:
        value: The objective; or the residuals, which get a row each.
        inside: Returns the feasible point nearest a given one.
        x: A feasible point.
    """
    centre = value(x)
    steps = _STEP * np.maximum(1.0, np.abs(x))

    def differences(offset: Array) -> Iterator[tuple[Array, Any]]:
        ahead = inside(x + offset)
        behind = inside(x - offset)
        if np.array_equal(ahead, x + offset) and np.array_equal(behind, x - offset):
            yield (ahead - behind) / steps, value(ahead) - value(behind)
            return
        for end in (ahead, behind):
            move = (end - x) / steps
            if np.abs(move).max() > _NEGLIGIBLE:
                yield move, 4.0 * value(0.5 * (x + end)) - value(end) - 3.0 * centre

    found = [(np.zeros(x.size), 0.0 * centre)]
    offsets = np.diag(steps)
    unexplored = x.size + 1
    # In a narrow corner the axes may all fall on one face. Then try the directions across the moves so far.
    while 0 < len(offsets) < unexplored:
        found += [difference for offset in offsets for difference in differences(offset)]
        moves, rises = map(np.array, zip(*found, strict=True))
        across = null_space(moves, rcond=_NEGLIGIBLE).T / steps
        unexplored = len(offsets)
        offsets = across / np.linalg.norm(across / steps, axis=1, keepdims=True)
    fitted = np.linalg.lstsq(moves, rises, rcond=_NEGLIGIBLE)[0].T / steps
    gradient: Array = fitted - np.linalg.lstsq(across.T, fitted.T, rcond=None)[0].T @ across
    return gradient
