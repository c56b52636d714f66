"""Barnes's secant update."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.linalg.stores import OrthogonalStore
from lincon.strategies.base import FRACTION, Memory, one_of
from lincon.strategies.update.base import SINGULAR, UpdateFormula
from lincon.strategies.update.broyden import secant_correction


@attrs.frozen(kw_only=True)
class BarnesCyclic(UpdateFormula):
    """The rank-one update that keeps the last n secant equations, and so learns a linear map in n steps.

    The inverse estimate becomes `H⁺ = H + (s − H y) zᵀ / zᵀy`, where z is orthogonal to the n − 1 changes y
    before this one. It is not symmetric. Source: Kwakernaak and Strijbos (1972), formulas 7 and 10.

    Attributes:
        form: How z is found. "printed" is the paper's cyclic recurrence, which breaks down when the changes
            are dependent, as they soon are under linear constraints. "window" is ours: it forgets the oldest
            changes until the new one is independent of the rest.
        independence: For "window", the share of y that must lie outside the span of the changes kept.
    """

    form: str = attrs.field(default="window", validator=one_of("window", "printed"))
    independence: float = attrs.field(default=1e-8, validator=FRACTION)

    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        # Of a Jacobian that is not square it is the steps that are kept, as in Barnes's own paper.
        row = self._normal(y, memory) @ hessian if y.size == s.size else self._normal(s, memory)
        return secant_correction(hessian, s, y, row)

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: Memory) -> Array:
        return secant_correction(inverse, y, s, self._normal(y, memory))  # (10)

    def _normal(self, y: Array, memory: Memory) -> Array:
        """Return z, or zeros to skip the update; and remember y."""
        if not norm(y):
            return y
        if self.form == "printed":
            return _cycle(y, memory)
        if "window" not in memory:
            memory["window"] = OrthogonalStore(y.size)
        return _slide(memory["window"], y / norm(y), self.independence)


def _slide(window: OrthogonalStore, change: Array, independence: float) -> Array:
    """Append a unit change to the window, and return its part that is orthogonal to the others kept."""
    while True:
        complement = window.orthogonal[:, window.normals.shape[1] :]
        normal: Array = complement @ (change @ complement)
        if norm(normal) >= independence or not window.normals.size:
            window.add(change)
            return normal
        window.delete(0)


def _cycle(y: Array, memory: Memory) -> Array:
    """(7): put y in place of the oldest change in P, the inverse of the last n, and return its row of P."""
    duals = np.roll(memory["duals"] if "duals" in memory else np.eye(y.size), -1, axis=0)
    weights = duals @ y
    if abs(weights[-1]) <= SINGULAR * norm(duals[-1]) * norm(y):
        return np.zeros(y.size)
    normal: Array = duals[-1] / weights[-1]
    duals -= np.outer(weights, normal)
    duals[-1] = normal
    memory["duals"] = duals
    return normal
