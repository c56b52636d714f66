"""The update of Broyden, Fletcher, Goldfarb and Shanno."""

import math

import attrs
import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.strategies.base import Memory
from lincon.strategies.update.base import Product, UpdateFormula


@attrs.frozen(kw_only=True)
class BFGS(UpdateFormula):
    """The rank-two update that keeps an estimate positive definite.

    `B⁺ = B − B s sᵀB / sᵀBs + y yᵀ / yᵀs`. It is skipped unless `yᵀs` is safely positive, which a step
    cut short by a constraint need not make it. Source: Nocedal and Wright, Numerical Optimization, 2nd
    edition (2006), section 6.1.
    """

    symmetric = True

    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        image = hessian @ s
        if not (curves_up(s, y) and abs(s @ image) > 1e-14 * norm(s) * norm(image)):
            return hessian
        return hessian - np.outer(image, s @ hessian / (s @ image)) + np.outer(y, y / (s @ y))

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: Memory) -> Array:
        if not curves_up(s, y):
            return inverse
        unit = s / (s @ y)
        half = inverse - np.outer(unit, y @ inverse)
        return half + np.outer(s - half @ y, unit)

    def update_factor(self, s: Array, y: Array, memory: Memory) -> Product | None:
        return bfgs_product(s, y)


def curves_up(s: Array, y: Array) -> bool:
    """Tell whether the pair shows positive curvature beyond rounding."""
    return float(s.dot(y)) > 1e-14 * norm(s) * norm(y)


def bfgs_product(s: Array, y: Array) -> Product | None:
    """Return BFGS in product form, or None without positive curvature."""
    if not curves_up(s, y):
        return None
    curvature = float(s.dot(y))
    return s, (math.sqrt(curvature) / norm(s) * s - y) / curvature
