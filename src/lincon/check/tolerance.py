"""The one answer to the question: is this gain worth having?"""

import math
from functools import cached_property

import attrs

from lincon.sampling.estimator import CLEAR as CLEAR

SHARE = 1e-7
"""The share of f's height that is not worth gaining, unless `tol` is larger."""

VANISHED = 1e-12
"""f counts as 0 once it is this share of the drop, and of a tenth of its changes nearby."""

LAST_DIGITS = 1e-12
"""What this relative change of x would do to the terms of f is never worth gaining."""

SOFTER = 1e-4
"""A direction in which nothing was measured is taken to be at most this much softer than its variables."""

AUDIBLE = 0.01
"""Noise below this share of the tolerance is ignored."""

UNDERFLOW = 1e-250
"""The least height: the tolerance of a smaller f would round to 0."""


@attrs.frozen(kw_only=True)
class Tolerance:
    """The scales of f at one point.

    Attributes:
        value: f there.
        drop: How far the run has come down.
        rounding: The error of f that its floating-point type explains.
        terms: The sum of `|x * gradient|`, as far as it is known.
        nearby: How much f changes over a step as long as x, where that was measured.
        noise: The amplitude of any error beyond rounding.
        random: Whether that error changes from call to call, so that averaging lowers it.
        tol: The user's tolerance, or 0.
        conceded: A gain that the user does not care for, as `ftol` says.
        exact: Whether the gradient is given, so that curvature need not be read from values.
    """

    value: float
    drop: float
    rounding: float = 0.0
    terms: float = 0.0
    nearby: float = 0.0
    noise: float = 0.0
    random: bool = False
    tol: float = 0.0
    conceded: float = 0.0
    exact: bool = False

    def vanishes_beside(self, change: float) -> bool:
        """Tell whether f is as good as 0 beside a change of this size."""
        return change > 0.0 and abs(self.value) <= max(VANISHED, self.tol**2) * change

    @property
    def has_vanished(self) -> bool:
        """Whether f is as good as 0. The drop alone does not show that, since a start may lie far up."""
        return self.vanishes_beside(min(self.nearby / CLEAR, self.drop))

    @cached_property
    def worth(self) -> float:
        """What a gain is judged by. Neither |f| nor the drop is safe alone: f may be shifted, a start far up.

        At a minimum of 0 all of f is always left to gain. Once f has vanished, its changes stand in for it.
        """
        level = abs(self.value) or 1e-47 * self.drop
        level = self.nearby if self.has_vanished else level
        conceded = min(self.conceded / SHARE, self.drop, 1.0)
        return max(min(level, self.drop), LAST_DIGITS / SHARE * self.terms, conceded, UNDERFLOW)

    @cached_property
    def blur(self) -> float:
        """The gain that noise or rounding hides."""
        return max(4.0 * self.rounding, (0.5 if self.random else 2.0) * self.noise)

    @cached_property
    def gain(self) -> float:
        """The gain that is not worth having."""
        return max(max(SHARE, self.tol) * self.worth, self.blur, self.conceded)

    @cached_property
    def bend(self) -> float:
        """How much f should bend over a probe: clear of the tolerance and of errors, and no more."""
        # Averaging can make up for short steps, where long ones meet more than a quadratic.
        noise = min(max(0.01 * self.worth, self.noise) if self.random else math.inf, CLEAR * self.noise)
        # Values must resolve the softest valley, as far as that leaves f quadratic.
        valley = min(self.rounding / SOFTER, SOFTER * (self.worth if self.drop else abs(self.value)))
        return CLEAR * max(SHARE * self.worth, noise, CLEAR * self.rounding, 0.0 if self.exact else valley)

    @cached_property
    def height(self) -> float:
        """The change of f that defines the unit of a variable."""
        return max(self.worth, self.bend)

    @cached_property
    def softer(self) -> float:
        """`SOFTER`, raised with the tolerance, so that a loose one saves work."""
        return min(SOFTER / SHARE * self.gain / self.height, 0.01)

    @property
    def magnitude(self) -> float:
        """The size of the numbers that f is made of, as far as the run has shown it."""
        return max(abs(self.value), self.drop)

    @property
    def span(self) -> float:
        """How far f is known to vary, whatever constant it is shifted by."""
        return max(self.drop, self.height)

    @property
    def is_loud(self) -> bool:
        """Whether the noise is more than cancellation in double precision explains."""
        return self.noise > LAST_DIGITS * self.magnitude

    @property
    def is_noisy(self) -> bool:
        """Whether noise is a fair part of the tolerance."""
        return CLEAR * self.noise > self.gain
