"""The symmetric rank-one update."""

import math

import attrs
import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.strategies.base import Memory
from lincon.strategies.update.base import Product, UpdateFormula
from lincon.strategies.update.bfgs import bfgs_product

SKIP = 1e-8

OVERSHOOT = 4.0
"""How much more than the step's own curvature calls for, the product form may shrink the inverse."""


@attrs.frozen(kw_only=True)
class SR1(UpdateFormula):
    """The symmetric rank-one update, which learns a quadratic in n steps of any length.

    `B⁺ = B + e eᵀ / eᵀs` with `e = y − B s`, skipped when the denominator is tiny. The product form must
    stay positive definite, and takes BFGS where this update is not safely so. Source: Nocedal and Wright,
    Numerical Optimization, 2nd edition (2006), section 6.2.
    """

    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        return _rank_one(hessian, s, y)

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: Memory) -> Array:
        return _rank_one(inverse, y, s)

    def update_factor(self, s: Array, y: Array, memory: Memory) -> Product | None:
        error = s - y
        length = norm(error)
        if length <= 1e-12 * norm(s):
            return error, np.zeros(s.size)
        with_s, with_y = float(error.dot(s)), float(error.dot(y))
        if abs(with_y) <= SKIP * length * norm(y) or abs(with_s) <= SKIP * length * norm(s):
            return bfgs_product(s, y)
        stretch = with_s / with_y  # the factor on the inverse along the error; the rest is left alone
        if stretch * OVERSHOOT * max(float(s.dot(y) / s.dot(s)), 1.0) < 1.0:
            return bfgs_product(s, y)
        return error, (math.sqrt(stretch) - 1.0) / length**2 * error


def _rank_one(matrix: Array, given: Array, wanted: Array) -> Array:
    error = wanted - matrix @ given
    denominator = float(error @ given)
    if abs(denominator) <= SKIP * norm(error) * norm(given):
        return matrix
    return matrix + np.outer(error, error / denominator)
