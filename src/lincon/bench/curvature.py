"""Test second derivatives against differences of the first."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lincon.linalg.arrays import EPS, Array, Mask

_NEAR, _FAR = 0.05, 0.5
"""How far the tested points lie from the start, relative to each variable."""

_TINY = 1e-8
"""A start below this stands for 0, and tells nothing of the variable's scale."""

_STEPS = (1e-5, 1e-6, 1e-4, 1e-7, 1e-3, 1e-8)
"""Relative steps, the likeliest first. No one step suits every scale and every amount of rounding."""

_TOLERANCE = 1e-4
"""The error that is allowed in an entry of a Hessian's product, relative to the size of its terms."""


def agrees_with_gradient(
    hessian: Callable[[Array], Any], gradient: Callable[[Array], Any], x0: Array, low: Array, high: Array
) -> bool:
    """Tell whether a Hessian, or one for each row of a Jacobian, passes at random points near the start.

    The start itself is a poor witness: wrong terms often vanish there, and it may lie on a kink.
    """
    random = np.random.default_rng(0)
    start = np.clip(x0, low, high)
    natural = np.where(np.abs(start) < _TINY, 1.0, np.abs(start))
    size = np.minimum(natural, high - low)
    # A fixed variable moves in one test only, since the functions may be undefined beside it.
    for spread, moves in ((_NEAR, np.where(low == high, natural, size)), (_FAR, size)):
        x = random.uniform(np.maximum(low, start - spread * size), np.minimum(high, start + spread * size))
        direction = moves * random.uniform(0.5, 1.0, x.size) * random.choice([-1.0, 1.0], x.size)
        if _is_refuted(hessian, gradient, x, direction):
            return False
    return True


@np.errstate(all="ignore")
def _is_refuted(
    hessian: Callable[[Array], Any], gradient: Callable[[Array], Any], x: Array, direction: Array
) -> bool:
    """Tell whether, in some entry, the differences agree with one another but never with the Hessian."""
    matrices = np.asarray(hessian(x))
    product = matrices @ direction
    terms = np.nan_to_num(np.abs(matrices) @ np.abs(direction), posinf=0.0)
    unmatched: Mask = np.ones(product.shape, dtype=bool)
    settled: Mask = np.zeros(product.shape, dtype=bool)
    earlier: list[Array] = []
    for step in _STEPS:
        ahead = gradient(x + step * direction)
        behind = gradient(x - step * direction)
        difference = (ahead - behind) / (2.0 * step)
        allowed = _TOLERANCE * np.maximum(terms, np.abs(difference))
        rounding = 10.0 * EPS * np.abs(ahead) / step
        unmatched &= ~(np.abs(difference - product) <= allowed + rounding)
        if not unmatched.any():
            return False
        for other in earlier:
            settled |= np.abs(difference - other) <= 0.1 * allowed
        earlier.append(difference)
    return bool((unmatched & settled).any())
