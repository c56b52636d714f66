"""The one answer to the question: is this gain worth having?"""

import math
from functools import cached_property

import attrs

from lincon.problem.sampling.limits import CLEAR as CLEAR

SHARE = 1e-7
"""The share of f's height that is not worth gaining, unless `tol` is larger."""

MOST_CONCEDED = 1e-3
"""No larger gain is conceded, if the digits of f can show it: f may be a log-likelihood of any size."""

FEW_PROBES = 3
"""How many probes are spent on a question that is already all but settled."""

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


def worth_of(value: float, drop: float) -> float:
    """Return what a gain is a share of. Neither |f| nor the drop is safe alone.

    f may be shifted by a large constant, and a start may lie far up.
    """
    return min(abs(value), drop)


def most_conceded(magnitude: float) -> float:
    """Return the greatest gain that is ever left, if f is made of numbers of this size."""
    return max(MOST_CONCEDED, LAST_DIGITS * magnitude)


@attrs.frozen(kw_only=True)
class Tolerance:
    """The scales of f at one point.

    Attributes:
        value: f there.
        drop: How far the run has come down.
        rounding: The error of f that its floating-point type explains.
        terms: The sum of `|x * gradient|` over the variables in active rows, as far as it is known.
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
        """What a gain is a share of here.

        At a minimum of 0 all of f is always left to gain. Once f has vanished, its changes stand in for it.
        """
        level = abs(self.value) or 1e-47 * self.drop
        level = self.nearby if self.has_vanished else level
        # A start at the minimum has no drop. That must not send the run after the errors of cancellation.
        cancellation = CLEAR**2 * min(self.noise, LAST_DIGITS * abs(self.value))
        level = worth_of(level, max(self.drop, cancellation / SHARE))
        conceded = min(self.conceded / SHARE, self.drop, 1.0)
        return max(level, LAST_DIGITS / SHARE * self.terms, conceded, UNDERFLOW)

    @cached_property
    def blur(self) -> float:
        """The gain that noise or rounding hides."""
        return max(4.0 * self.rounding, (0.5 if self.random else 2.0) * self.noise)

    @cached_property
    def relative(self) -> float:
        """The gain that is negligible beside f, or that values cannot show. Probes are made to suit it."""
        return max(max(SHARE, self.tol) * self.worth, self.blur, self.conceded)

    @cached_property
    def gain(self) -> float:
        """The gain that is not worth having."""
        if self.tol > SHARE:
            return self.relative
        most = most_conceded(max(self.nearby if self.has_vanished else abs(self.value), self.terms))
        return min(self.relative, max(most, self.blur, self.conceded))

    @property
    def resolved(self) -> float:
        """The gain that slopes from values may promise in vain, where the drop has asked for less."""
        untightened = min(SHARE * abs(self.value), MOST_CONCEDED) if self.noise else 0.0
        return max(self.gain, untightened)

    @cached_property
    def bend(self) -> float:
        """How much f should bend over a probe: clear of the tolerance and of errors, and no more."""
        # Averaging can make up for short steps, where long ones meet more than a quadratic.
        noise = min(max(0.01 * self.worth, self.noise) if self.random else math.inf, CLEAR * self.noise)
        # Values must resolve the softest valley, as far as that leaves f quadratic.
        valley = min(self.rounding / SOFTER, SOFTER * (self.worth if self.drop else abs(self.value)))
        usual = min(SHARE * self.worth, CLEAR**2 * self.gain)
        return CLEAR * max(usual, noise, CLEAR * self.rounding, 0.0 if self.exact else valley)

    @cached_property
    def height(self) -> float:
        """The change of f that defines the unit of a variable."""
        return max(self.worth, self.bend)

    @cached_property
    def softer(self) -> float:
        """`SOFTER`, raised with the tolerance, so that a loose one saves work."""
        return min(SOFTER / SHARE * self.relative / self.height, 0.01)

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
        return CLEAR * self.noise > self.relative


@attrs.frozen(kw_only=True)
class FitTolerance(Tolerance):
    """The scales of a sum of squares, which says itself what is small.

    Attributes:
        count: The number of residuals.
        exact_below: The value that the rounding of the residuals' terms alone could leave.
    """

    count: int
    exact_below: float

    @property
    def has_vanished(self) -> bool:
        return self.value <= self.exact_below

    @cached_property
    def level(self) -> float:
        """The value; or in a long record, what keeps the tolerance far below the variance of a residual."""
        return self.value * min(1.0, 2.0 * MOST_CONCEDED / SHARE / self.count)

    @cached_property
    def worth(self) -> float:
        return max(worth_of(self.level, self.drop), min(self.conceded / SHARE, self.drop, 1.0), UNDERFLOW)

    @cached_property
    def gain(self) -> float:
        return self.relative

    @cached_property
    def aim(self) -> float:
        """The gain that is not worth having even where the model alone can show it, and values cannot."""
        return min(self.gain, max(max(SHARE, self.tol) * self.level, self.conceded, UNDERFLOW))
