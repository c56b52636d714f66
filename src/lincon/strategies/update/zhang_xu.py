"""The modified secant equation of Zhang and Xu."""

import attrs

from lincon.linalg.arrays import Array
from lincon.strategies.base import POSITIVE, Memory
from lincon.strategies.memory import Secant
from lincon.strategies.update.base import Product, UpdateFormula
from lincon.strategies.update.bfgs import BFGS

NOISE_MARGIN = 120.0
"""θ holds two values six times each, and counts only at ten times the error that they may bring."""

SLOPE_MARGIN = 10.0
"""It holds the slopes three times, and counts only at about three times their error."""


@attrs.frozen(kw_only=True)
class ZhangXu(UpdateFormula):
    """Another update, with y corrected by the values of f so that it gives the curvature at the step's end.

    `ŷ = (1 + θ / sᵀy) y` with `θ = 6 (f₀ − f₁) + 3 (g₀ + g₁)ᵀs`. Then `sᵀŷ` is exact for a cubic, and θ is 0
    for a quadratic. Where noise could explain θ, and without values, as in `lincon.root`, y stays as it is.
    The equation is that of Zhang and Xu (2001), with their vector u = y.

    Attributes:
        inner: The update that is handed ŷ.
        limit: y stays as it is unless `|θ| < limit sᵀy`. A larger θ shows that f is far from a cubic along
            the step, and could make the curvature negative. This safeguard is ours.
    """

    symmetric = True

    inner: UpdateFormula = attrs.field(default=BFGS())
    limit: float = attrs.field(default=1.0, validator=POSITIVE)

    @inner.validator
    def _check_inner(self, _: object, inner: object) -> None:
        if not isinstance(inner, UpdateFormula):
            raise TypeError(f"The setting inner of ZhangXu is {inner!r}. Use an update, such as SR1().")

    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        return self.inner.update(hessian, s, self._corrected(s, y, memory), memory)

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: Memory) -> Array:
        return self.inner.update_inverse(inverse, s, self._corrected(s, y, memory), memory)

    def update_factor(self, s: Array, y: Array, memory: Memory) -> Product | None:
        return self.inner.update_factor(s, self._corrected(s, y, memory), memory)

    @property
    def has_factor_form(self) -> bool:
        return self.inner.has_factor_form

    def _corrected(self, s: Array, y: Array, memory: Memory) -> Array:
        ends = memory.secant if isinstance(memory, Memory) else None
        if ends is None or not (curvature := float(s.dot(y))) > 0.0:
            return y
        mean = float(s.dot(ends.g1 - ends.g0))
        theta = end_excess(s, ends)
        # The aim is the curvature at the end, whatever the method has already done to y.
        return (mean + theta) / curvature * y if 0.0 < abs(theta) < self.limit * mean else y


def end_excess(s: Array, ends: Secant, error: float = 0.0) -> float:
    """Return θ; or 0 if noise, or this error in the sum of the slopes along s, could explain it."""
    theta = 6.0 * (ends.f0 - ends.f1) + 3.0 * float(s.dot(ends.g0 + ends.g1))
    return theta if abs(theta) > NOISE_MARGIN * ends.noise + SLOPE_MARGIN * error else 0.0
