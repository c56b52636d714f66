"""What a line search sees."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType

import attrs


@attrs.frozen(eq=False)
class Line:
    """A function of the step t, on the interval `[lower, upper]` where it may be evaluated.

    Values and slopes are remembered, so asking twice costs nothing. To try a search by hand, make one from
    two functions: `Line(f, df, f0=f(0), slope0=df(0))`.

    Attributes:
        f0: The value at t = 0, which is finite.
        slope0: The slope at t = 0, which is negative; or None if the method has no gradient.
        lower: The least step allowed, at most 0. It is 0 if only forward steps make sense.
        upper: The greatest step allowed, at least 0, and perhaps infinite.
        initial: The method's suggestion for a first step: positive, but perhaps beyond `upper`.
        stride: The largest change of a variable for t = 1, in the user's units.
        resolution: Steps that differ by less than this give the same point.
        noise: Values that differ by less than this may be equal in truth.
        curvature: The second derivative, if an earlier search has measured it.
        cheap_slopes: Whether slopes come from the user's gradient. If not, each costs many evaluations.
    """

    _value: Callable[[float], float] = attrs.field(repr=False)
    _slope: Callable[[float], float] | None = attrs.field(default=None, repr=False)
    f0: float = attrs.field(kw_only=True)
    slope0: float | None = attrs.field(default=None, kw_only=True)
    lower: float = attrs.field(default=0.0, kw_only=True)
    upper: float = attrs.field(default=math.inf, kw_only=True)
    initial: float = attrs.field(default=1.0, kw_only=True)
    stride: float = attrs.field(default=1.0, kw_only=True)
    resolution: float = attrs.field(default=1e-15, kw_only=True)
    noise: float = attrs.field(default=0.0, kw_only=True)
    curvature: float | None = attrs.field(default=None, kw_only=True)
    cheap_slopes: bool = attrs.field(default=True, kw_only=True)
    _samples: dict[float, float] = attrs.field(init=False, factory=dict, repr=False)
    _slopes: dict[float, float] = attrs.field(init=False, factory=dict, repr=False)

    @property
    def samples(self) -> Mapping[float, float]:
        """The values known so far, by step, that at 0 included."""
        return MappingProxyType({0.0: self.f0, **self._samples})

    def value(self, t: float) -> float:
        """Return the value at t, or inf where the function is NaN or infinite."""
        if t == 0.0:
            return self.f0
        if t not in self._samples:
            require_step(self, t)
            value = float(self._value(t))
            self._samples[t] = value if math.isfinite(value) else math.inf
        return self._samples[t]

    def slope(self, t: float) -> float:
        """Return the slope at t, or NaN where the value or the gradient is not finite."""
        if self._slope is None or self.slope0 is None:
            raise TypeError("This line has no slopes. A search that uses them must set `needs_slope = True`.")
        if t == 0.0:
            return self.slope0
        if t not in self._slopes:
            slope = float(self._slope(t)) if self.value(t) < math.inf else math.nan
            self._slopes[t] = slope if -math.inf < slope < math.inf else math.nan
        return self._slopes[t]

    def change(self, t: float) -> float:
        """Return `value(t) - f0`, taken from the slopes where the values are too close to show it.

        A search that tests this, not the values, keeps converging when f has a large constant part.
        """
        measured = self.value(t) - self.f0
        if self.slope0 is None or self._slope is None or not self.cheap_slopes or measured == math.inf:
            return measured
        drowned = (
            abs(measured) <= self.noise and -self.slope0 * min(self.initial, self.upper) <= 100.0 * self.noise
        )
        # Cancellation inside f can exceed `noise`; but a wrong gradient does not level off so soon.
        if drowned or (abs(t) <= 1e8 * self.resolution and self.slope(t) >= 0.9 * self.slope0):
            trapezoid = 0.5 * t * (self.slope0 + self.slope(t))
            return trapezoid if math.isfinite(trapezoid) else math.inf
        return measured


def require_step(line: Line, t: float) -> None:
    """Raise ValueError unless t is a step that may be taken."""
    if not (line.lower <= t <= line.upper and math.isfinite(t)):
        raise ValueError(
            f"The line search asked for the step {t}, but only finite steps from line.lower = "
            f"{line.lower} to line.upper = {line.upper} are feasible. Clip each step to that interval."
        )
