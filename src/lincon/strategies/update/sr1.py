"""The symmetric rank-one update."""

import math

import attrs
from scipy.linalg import lapack

from lincon.linalg.arrays import Array, norm, solve_upper, squared
from lincon.strategies.base import Memory
from lincon.strategies.update.base import Product, UpdateFormula
from lincon.strategies.update.bfgs import BFGS, bfgs_product
from lincon.strategies.update.broyden import secant_correction

SKIP = 1e-8

OVERSHOOT = 4.0
"""How much more than the step's own curvature calls for, the product form may shrink the inverse."""


@attrs.frozen(kw_only=True)
class SR1(UpdateFormula):
    """The symmetric rank-one update, which learns a quadratic in n steps of any length.

    `B⁺ = B + e eᵀ / eᵀs` with `e = y − B s`, skipped when the denominator is tiny. In the product form, and
    wherever the method needs a positive definite estimate, it takes BFGS unless this update is safely so.
    Source: Nocedal and Wright, Numerical Optimization, 2nd edition (2006), section 6.2.
    """

    symmetric = True

    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        if memory.definite:
            root, failed = lapack.dpotrf(hessian)
            if not failed and _stretch(root @ s, solve_upper(root, y, transposed=True)) is None:
                return BFGS().update(hessian, s, y, memory)
        return secant_correction(hessian, s, y, y - hessian @ s, SKIP)

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: Memory) -> Array:
        return secant_correction(inverse, y, s, s - inverse @ y, SKIP)

    def update_factor(self, s: Array, y: Array, memory: Memory) -> Product | None:
        stretch = _stretch(s, y)
        if stretch is None:
            return bfgs_product(s, y)
        return s - y, (math.sqrt(stretch) - 1.0) / (squared(s - y) or 1.0) * (s - y)


def _stretch(s: Array, y: Array) -> float | None:
    """Return the factor on the inverse along `s - y`, in whitened coordinates; or None if it is not safe."""
    error = s - y
    length = norm(error)
    length_of_s = norm(s)
    if length <= 1e-12 * length_of_s:
        return 1.0
    with_s = float(error @ s)
    with_y = float(error @ y)
    if abs(with_y) <= SKIP * length * norm(y) or abs(with_s) <= SKIP * length * length_of_s:
        return None
    stretch = with_s / with_y
    curvature = float((s @ y) / (s @ s))
    return None if stretch * OVERSHOOT * max(curvature, 1.0) < 1.0 else stretch
