"""The Davidon-Fletcher-Powell update for lincon, in all three forms."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from lincon.plugins import Registry, hookimpl
from lincon.strategies import UpdateFormula

Array = NDArray[np.float64]


@attrs.frozen(kw_only=True)
class DFP(UpdateFormula):
    """The rank-two update of Davidon, Fletcher and Powell, the dual of BFGS.

    `B⁺ = (I − y sᵀ/yᵀs) B (I − s yᵀ/yᵀs) + y yᵀ/yᵀs`, skipped unless `yᵀs` is safely positive. It is slow to
    correct an estimate that is too large, and so does best with an accurate line search.

    `update` alone would do. The other two forms make an iteration cost O(n²) instead of O(n³).
    """

    symmetric = True  # so a fit hands it a Hessian, and never its Jacobian

    def update(self, hessian: Array, s: Array, y: Array, memory: dict[str, Any]) -> Array:
        if not _is_positive(s, y):
            return hessian
        unit = y / (s @ y)
        half = hessian - np.outer(unit, s @ hessian)
        return half + np.outer(y - half @ s, unit)

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: dict[str, Any]) -> Array:
        image = inverse @ y
        if not (_is_positive(s, y) and (_is_positive(image, y) or _is_positive(-image, y))):
            return inverse
        return inverse - np.outer(image, y @ inverse / (y @ image)) + np.outer(s, s / (s @ y))

    def update_factor(self, s: Array, y: Array, memory: dict[str, Any]) -> tuple[Array, Array] | None:
        if not _is_positive(s, y):
            return None
        unit = y / np.linalg.norm(y)
        return s / np.sqrt(s @ y) - unit, unit


def _is_positive(first: Array, second: Array) -> bool:
    """Tell whether the inner product is positive beyond rounding."""
    return bool(first @ second > 1e-14 * np.linalg.norm(first) * np.linalg.norm(second))


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add the update under the name `dfp`."""
    registry.add("update", "dfp", DFP)
