"""The one probe along a line: the slope, curvature and shape of a function, at a step that suits it."""

import enum
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from lincon.problem.sampling.limits import LEAP, MAX_TRIALS, SAFETY
from lincon.problem.sampling.noise import PLACES, misfit

STEEP = 1e5
"""A line on which f changes by this many times a probe's target is followed no further."""

NARROW = 1.02
"""A function that crosses the whole latitude within this factor on the step is taken to jump."""

RAGGED = 3e-3
"""Values that depart from a parabola by this share of their change may show nothing but rounding."""

STEADY = 0.05
"""Mean slopes over two steps that agree to this share are one slope."""


class Shape(enum.Enum):
    """What a function does along a line."""

    SMOOTH = enum.auto()
    FLAT = enum.auto()
    KINK = enum.auto()
    JUMP = enum.auto()
    UNDEFINED = enum.auto()


class KnownSlope(NamedTuple):
    """The mean slope over a very short step, or the derivative, which saves a probe one value.

    Attributes:
        reach: Over a longer step its error would pass for curvature.
    """

    slope: float
    step: float = 0.0
    reach: float = math.inf


class Probe:
    """A function of the step t that is 0 at 0, on the interval `[-behind, ahead]`.

    Attributes:
        value: The function, which is inf where it is undefined. No step is paid for twice.
        length: The step that the parabola was fitted over. The attributes below take it for the unit.
        slope: The first derivative.
        curvature: The second.
        leverage: The error of the slope, per error of a value.
    """

    def __init__(
        self, rise: Callable[[float], float], ahead: float, behind: float, known: KnownSlope | None = None
    ) -> None:
        self.value = cache(rise)
        self.ahead = ahead
        self.behind = behind
        self._known = known
        self.length = self.slope = self.curvature = self.leverage = self._seen = 0.0
        self.shape = Shape.SMOOTH
        self._only_curvature = False

    @classmethod
    def straight(cls, step: float, change: float) -> "Probe":
        """Return the probe of a function that is known to be linear."""
        probe = cls(lambda t: t / step * change, step, 0.0)
        probe.fit(step)
        return probe

    @property
    def end(self) -> float:
        """The parabola's value at its length."""
        return self.slope + 0.5 * self.curvature

    def is_quiet(self, negligible: float) -> bool:
        """Tell whether the function changes by no more than this. Its end may be a parabola's far side."""
        return self._seen <= negligible and abs(self.value(0.5 * self.length)) <= negligible

    def take_as_flat(self, length: float) -> None:
        """Fit a constant over this step."""
        self.length = length
        self.slope = 0.0
        self.curvature = 0.0
        self.leverage = 0.0
        self.shape = Shape.FLAT

    def fit(self, t: float) -> None:
        """Fit the parabola through the value at t, and the known slope or another value."""
        far = self.value(t)
        known = self._known
        if known and SAFETY * abs(known.step) <= t <= known.reach:
            other = known.step
            mean = known.slope
            self._seen = abs(far)
        else:
            other = -min(t, self.behind) if 4.0 * self.behind >= t else 0.5 * t
            if other < 0.0 and far < self.value(other) == math.inf:
                other = 0.5 * t
                self.behind = 0.0
            mean = self.value(other) / other if far < math.inf else math.nan
            self._seen = max(abs(far), abs(mean * other))
        share = other / t
        near = mean * t
        half = (far - near) / (1.0 - share)
        self.length = t
        self.slope = near - share * half
        self.curvature = 2.0 * half
        self.leverage = share and math.hypot(1.0 - share**2, 1.0, share**2) / abs(share * (1.0 - share))

    def measure(
        self,
        guess: float,
        shortest: float,
        target: float,
        latitude: float = SAFETY,
        only_curvature: bool = False,
    ) -> None:
        """Fit the parabola over a step on which the function curves by about this much.

        Unless `only_curvature` counts, a function that is steep enough need not curve.
        """
        self._only_curvature = only_curvature
        if not self.ahead > 0.0:
            self.take_as_flat(0.0)
            return
        short = 0.0
        long = math.inf
        defined = True
        t = min(max(guess, shortest), self.ahead)
        for trial in range(MAX_TRIALS):
            seen = self._effect(t, target)
            too_short = seen * latitude < target
            if t >= self.ahead if too_short else seen <= latitude * target or t <= shortest:
                break
            bracketed = short > 0.0 and long < math.inf
            short, long, defined = (t, long, defined) if too_short else (short, t, seen < math.inf)
            if long <= (NARROW if defined else 2.0) * short or trial == MAX_TRIALS - 1:
                seen = self._effect(long if defined or not short else short, target)
                self.shape = Shape.JUMP if defined else Shape.UNDEFINED
                break
            t *= min(max(math.sqrt(target / seen), 1.0 / LEAP), LEAP) if seen else LEAP
            if bracketed or not short < t < long:  # the effect is no square, so bisect
                t = math.sqrt(short) * math.sqrt(long)
            t = min(max(t, shortest), self.ahead)
        if seen == math.inf:
            self.shape = Shape.UNDEFINED

    def _effect(self, t: float, target: float) -> float:
        """Return how much the function does over a step. A known slope that values contradict is ignored."""
        self.fit(t)
        if not math.isfinite(self.curvature):
            return math.inf
        if self._only_curvature:
            return 0.5 * abs(self.curvature)
        held = 0.0 if self.behind else self.value(t)  # a rise off a constraint need not curve
        return max(min(0.5 * abs(self.curvature), self._seen), held, min(self._seen / STEEP, target))

    def is_ragged(self, error: float) -> bool:
        """Tell whether the function departs from a parabola as the rounding of x does, beyond this error.

        The rounding of f does so too, but a longer step leaves that behind and shows a steady slope.
        """
        steps = self.length * PLACES / PLACES[-1]
        far = min(LEAP * self.length, self.ahead)
        return bool(
            misfit(lambda t: np.array([t and self.value(t)]), steps)[0] > error + RAGGED * self._seen
            and not abs(self.value(far) - PLACES[2] * self.value(far / PLACES[2]))
            < STEADY * abs(self.value(far))
        )
