"""The noise of each function: one estimate, from the misfit of a polynomial to a few values on a line."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TypeAlias

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, Mask
from lincon.problem.sampling.limits import LEAP, STRAIGHT

Values: TypeAlias = Callable[[float], Array]
"""Some functions, along a line."""

PLACES = np.arange(5) ** 1.3
"""Multiples of a spacing, uneven so that rounding to a grid cannot line the values up."""

WIDER = 8.0
"""The factor on the spacing that confirms noise. A smooth misfit grows by its cube."""

ALIKE = WIDER**1.5
"""Two misfits within this factor can be those of one noise."""

SPAN = PLACES[-1] * (1.0 + WIDER)
"""How many spacings a measurement covers."""

REPEATS = 16
"""How many calls give the deviation of a random function: to about a sixth of itself."""


@attrs.define(eq=False)
class Noise:
    """What a run knows of the noise. It outlives a change of units or of method.

    Attributes:
        objective: The amplitude in f beyond rounding, or None until it is measured.
        stated: Whether the user gave that, so that it is never measured.
        random: Whether it changes from call to call, so that averaging lowers it.
        constraints: The amplitude in each nonlinear constraint, or None until it is measured.
        residuals: The length of the noise in a fit's residuals, as its last accurate Jacobian has shown it.
    """

    objective: float | None = None
    stated: bool = False
    random: bool = False
    constraints: Array | None = None
    residuals: float = 0.0

    def measure_objective(
        self,
        value: Callable[[float], float],
        spacing: float,
        max_step: float,
        rounding: float,
        harmless: float,
    ) -> None:
        """Measure the noise of f along a line. The arguments are those of `amplitudes`."""
        if not self.stated:
            measure = partial(amplitudes, lambda t: np.array([value(t)]), harmless=harmless)
            found = float(_again(measure, spacing, max_step, (self.objective or 0.0) > harmless)[0])
            self.objective = found if found > 2.0 * rounding else 0.0

    def repeat(self, call: Callable[[], float], first: float) -> None:
        """Call f again at a point. If it has changed, take its noise from further calls there."""
        second = call()
        self.random = second != first
        if self.random and not self.stated:
            values = np.array([first, second, *(call() for _ in range(REPEATS - 2))])
            values = values[np.isfinite(values)]
            self.objective = math.sqrt(3.0) * float(np.std(values[~wild(values)]))

    def note_residuals(self, length: float) -> None:
        """Take this for the length of the noise in a fit's residuals."""
        self.residuals = length

    def expect(self, amplitude: float) -> None:
        """Raise the noise of f to this amplitude, unless it was stated or measured by repeated calls."""
        if amplitude > (self.objective or 0.0) and not (self.stated or self.random):
            self.objective = amplitude

    def forget_constraints(self) -> None:
        """Drop the noise of the nonlinear constraints, since these have changed."""
        self.constraints = None

    def measure_constraints(self, residuals: Values, spacing: float, max_step: float) -> None:
        """Measure the noise of the nonlinear constraints along a line."""
        measure = partial(amplitudes, residuals, harmless=0.0, may_be_coarse=True)
        is_known = self.constraints is not None and self.constraints > 0.0
        self.constraints = _again(measure, spacing, max_step, is_known)


def _again(
    measure: Callable[[float, float], Array], spacing: float, max_step: float, is_known: Mask | bool
) -> Array:
    """Return the amplitudes. A few values may line up by chance, so known noise must vanish twice."""
    found = measure(spacing, max_step)
    if not (is_known & (found == 0.0)).any():
        return found
    return np.maximum(found, measure(spacing / 3.0, max_step / 3.0))


@np.errstate(all="ignore")
def amplitudes(
    function: Values, spacing: float, max_step: float, harmless: float, may_be_coarse: bool = False
) -> Array:
    """Return the amplitude of the noise in each component of a function, or 0 where there is none.

    The points are so close that a smooth function leaves no misfit. That is the idea of Moré and Wild, SIAM
    Journal on Scientific Computing 33 (2011), 1292-1314.

    Args:
        function: The function along a line.
        spacing: The first to try. It grows while the values are all the same, as rounded ones are.
        max_step: The longest step that may be taken.
        harmless: An amplitude that needs no confirming.
        may_be_coarse: Whether the spacing was chosen without knowing the curvature.
    """
    values = cache(function)
    widest = max_step / SPAN
    spacing = min(spacing, widest)
    while spacing < widest and (values(spacing) == values(0.0)).all():
        spacing = min(WIDER * spacing, widest)
    near, far = (values(t) - values(0.0) for t in spacing * PLACES[1:3])
    is_curved = np.abs(far - PLACES[2] * near) > STRAIGHT * np.abs(near) + _rounding(values(0.0))
    if not is_curved.any():
        return np.zeros(is_curved.size)
    first: Array = misfit(values, spacing * PLACES) * is_curved
    if (first <= harmless).all():
        return first
    # Noise is the same over a longer stretch further on. A smooth misfit grows; a kink is left behind.
    second = misfit(values, spacing * (PLACES[-1] + WIDER * PLACES))
    alike = (second > first / ALIKE) & (second < first * ALIKE)
    places = spacing * np.append(PLACES[:-1], PLACES[-1] + WIDER * PLACES)
    alike &= ~wild(np.array([values(t) for t in places])).any(axis=0)
    if may_be_coarse and alike.any():
        # A small arc misfits both stretches as a corner would. A short one beyond it is straight.
        alike &= misfit(values, spacing * (SPAN - PLACES)) > first / ALIKE
    return np.where(alike, np.hypot(first, np.minimum(second, 3.0 * first)) / math.sqrt(2.0), 0.0)


def wild(values: Array) -> Mask:
    """Return which of some values, in each column, lie so far from the rest that they mark failed calls."""
    middle = np.median(values, axis=0)
    distances = np.abs(values - middle)
    usual = np.median(distances, axis=0)
    usual = np.where(usual > 0.0, usual, np.abs(middle))  # rounded values may mostly be the same
    return np.asarray((distances > LEAP * usual) & (usual > 0.0))


def misfit(function: Values, steps: Array) -> Array:
    """Return the amplitude of uniform noise that would explain a parabola's misfit to values at `PLACES`."""
    values = np.array([function(t) for t in steps])
    rest = np.linalg.qr(np.vander(PLACES, 3), mode="complete")[0][:, 3:].T @ (values - values[0])
    amplitude = np.hypot.reduce(rest, axis=0) * math.sqrt(3.0 / len(rest))
    return np.where(amplitude > _rounding(np.abs(values).max(axis=0)), amplitude, 0.0)


def _rounding(values: Array) -> Array:
    return 8.0 * EPS * np.abs(values)
