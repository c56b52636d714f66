"""Broyden's rank-one update."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.strategies.base import Memory
from lincon.strategies.update.base import SINGULAR, UpdateFormula


@attrs.frozen(kw_only=True)
class Broyden(UpdateFormula):
    """The least change that satisfies the secant equation. It does not keep an estimate symmetric.

    `B⁺ = B + (y − B s) sᵀ / sᵀs`. The inverse form is skipped where `B⁺` would be singular. Source:
    Karabalis's Method 1 (15), which is Broyden's update applied to the Hessian block of the KKT matrix.
    """

    @np.errstate(over="ignore", invalid="ignore")
    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        return hessian + np.outer(y - hessian @ s, s / (s @ s))

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: Memory) -> Array:
        return secant_correction(inverse, y, s, s @ inverse)


def secant_correction(
    matrix: Array, given: Array, wanted: Array, row: Array, least: float = SINGULAR
) -> Array:
    """Add multiples of `row` so that the matrix maps `given` to `wanted`.

    They would be huge, and are left out, if the cosine between `row` and `given` is below `least`.
    """
    denominator = float(row @ given)
    if abs(denominator) <= least * norm(row) * norm(given):
        return matrix
    return matrix + np.outer(wanted - matrix @ given, row / denominator)
