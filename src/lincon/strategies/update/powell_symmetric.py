"""Powell's symmetric form of Broyden's update."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.strategies.base import Memory
from lincon.strategies.update.base import SINGULAR, UpdateFormula


@attrs.frozen(kw_only=True)
class PowellSymmetric(UpdateFormula):
    """The least symmetric change that satisfies the secant equation. The estimate may become indefinite.

    `B⁺ = B + e dᵀ + d eᵀ − (sᵀe) d dᵀ` with `e = y − B s` and `d = s / sᵀs`. The inverse form holds for a
    symmetric estimate, and is skipped where `B⁺` would be singular. Source: Karabalis's Method 2 (16); his
    inverse form (24) is rearranged here so that it needs no `B s`.
    """

    symmetric = True

    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        error = y - hessian @ s
        dual = s / (s @ s)
        half = np.outer(error - 0.5 * (s @ error) * dual, dual)
        return hessian + (half + half.T)

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: Memory) -> Array:
        length = norm(s)
        s = s / length
        y = y / length
        u = s - inverse @ y
        v = inverse @ s
        sv = float(s @ v)
        yv = float(y @ v)
        yu = float(y @ u)
        determinant = sv * yu + yv * yv
        if abs(determinant) <= SINGULAR * (abs(sv * yu) + yv * yv):
            return inverse
        return inverse + (np.outer(u, sv * u + yv * v) + np.outer(v, yv * u - yu * v)) / determinant
