"""The one answer to the question: is this gain worth having? docs/check.md, "The tolerance", derives it."""

import attrs

from lincon.lazy import lazy
from lincon.problem.sampling.limits import LAST_DIGITS, SAFETY

SHARE = 1e-7
"""The share of `worth` that is not worth gaining, unless `tol` is larger."""

MOST_CONCEDED = 1e-3
"""No larger gain is conceded, if the digits of f can show it: f may be a log-likelihood of any size."""

FEW_PROBES = 3
"""How many probes are spent on a question that is already all but settled."""

VANISHED = 1e-12
"""f counts as 0 once `|f| <= VANISHED * min(drop, nearby / 10)`."""

SOFTEST_VALLEY = 1e-4
"""A direction in which nothing was measured is assumed to have this share of its variables' curvature."""

IGNORED_NOISE = 0.01
"""Noise below this share of the tolerance is ignored."""

LEAST_WORTH = 1e-250
"""The tolerance of a smaller `worth` would round to 0."""

ZERO_BESIDE_DROP = 1e-47
"""A value of exactly 0 counts as this share of the drop: about the cube of the rounding unit."""


def worth_of(value: float, drop: float) -> float:
    """Return what a gain is a share of. Neither |f| nor the drop is safe alone.

    |f| is too large if f is shifted by a constant, and the drop is too large if the start lay far up.
    """
    return min(abs(value), drop)


def most_conceded(magnitude: float) -> float:
    """Return the greatest gain that is ever left, if f is made of numbers of this size."""
    return max(MOST_CONCEDED, LAST_DIGITS * magnitude)


@attrs.frozen(kw_only=True, slots=False)
class Tolerance:
    """The scales of f at one point. A point passes if no more than `gain` is left to gain near it.

    Attributes:
        value: f there.
        drop: How far the run has come down.
        rounding: The error of f that its floating-point type explains.
        terms: `Σ |xᵢ gᵢ|` over the variables in active rows, as far as it is known.
        nearby: How much f changes over a step as long as x, where that was measured.
        noise: The amplitude of any error beyond rounding.
        random: Whether that error changes from call to call, so that averaging lowers it.
        tol: The user's tolerance, or 0.
        conceded: A gain that the user does not care for, as `ftol` says.
        has_gradient: Whether the gradient is given, so that curvature need not be read from values.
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
    has_gradient: bool = False

    def vanishes_beside(self, change: float) -> bool:
        """Tell whether f is as good as 0 beside a change of this size."""
        return change > 0.0 and abs(self.value) <= max(VANISHED, self.tol**2) * change

    @property
    def has_vanished(self) -> bool:
        """Whether f is as good as 0. The drop alone does not show that, since a start may lie far up."""
        return self.vanishes_beside(min(self.nearby / SAFETY, self.drop))

    @lazy
    def worth(self) -> float:
        """The F of the manual, `min(|f|, drop)`, of which `SHARE` is not worth gaining.

        At a minimum of 0 all of f is always left to gain. So once f has vanished, `nearby` stands for |f|.
        Each floor is a negligible gain divided by `SHARE`: the last digits of the rows' terms, and what the
        user concedes, the latter only up to the drop and to 1. `LEAST_WORTH` guards against underflow.
        """
        magnitude = self.nearby if self.has_vanished else (abs(self.value) or ZERO_BESIDE_DROP * self.drop)
        # A start at the minimum has no drop. That must not send the run after the errors of cancellation.
        cancellation = SAFETY**2 * min(self.noise, LAST_DIGITS * abs(self.value))
        worth = worth_of(magnitude, max(self.drop, cancellation / SHARE))
        of_rows = LAST_DIGITS / SHARE * self.terms
        of_user = min(self.conceded / SHARE, self.drop, 1.0)
        return max(worth, of_rows, of_user, LEAST_WORTH)

    @lazy
    def hidden_gain(self) -> float:
        """The gain that noise or rounding hides."""
        return max(4.0 * self.rounding, (0.5 if self.random else 2.0) * self.noise)

    @lazy
    def uncapped_gain(self) -> float:
        """The gain that is negligible beside `worth`, or that values cannot show."""
        return max(max(SHARE, self.tol) * self.worth, self.hidden_gain, self.conceded)

    @lazy
    def gain(self) -> float:
        """The gain that is not worth having: the same, but at most `most_conceded` unless `tol` is loose."""
        if self.tol > SHARE:
            return self.uncapped_gain
        # At a minimum of 0 there is no slope, so the last digits of x change f only by their square.
        of_curvature = LAST_DIGITS * self.nearby if self.has_vanished else 0.0
        most = most_conceded(max(abs(self.value), self.terms, of_curvature))
        return min(self.uncapped_gain, max(most, self.hidden_gain, self.conceded))

    @property
    def gain_by_values(self) -> float:
        """The same for a gain that only noisy slopes promise, and no probe finds. It ignores a small drop."""
        of_value = min(SHARE * abs(self.value), MOST_CONCEDED) if self.noise else 0.0
        return max(self.gain, of_value)

    @lazy
    def probe_change(self) -> float:
        """The second-order change `sᵀHs / 2` that a probe's step s should cause.

        It is ten times the tolerance and the errors, so that it is measured well. More would let the cubic
        terms in.
        """
        of_tolerance = min(SHARE * self.worth, SAFETY**2 * self.gain)
        of_noise = SAFETY * self.noise
        if self.random:  # averaging can make up for a shorter step
            of_noise = min(max(0.01 * self.worth, self.noise), of_noise)
        of_valley = 0.0
        if not self.has_gradient:  # values must resolve the softest valley, as far as f stays quadratic
            quadratic = SOFTEST_VALLEY * (self.worth if self.drop else abs(self.value))
            of_valley = min(self.rounding / SOFTEST_VALLEY, quadratic)
        return SAFETY * max(of_tolerance, of_noise, SAFETY * self.rounding, of_valley)

    @lazy
    def height(self) -> float:
        """The change of f that defines units: a variable's unit is the step that changes f by this much."""
        return max(self.worth, self.probe_change)

    @lazy
    def softest_valley(self) -> float:
        """`SOFTEST_VALLEY`, raised in proportion to the tolerance, so that a loose one saves probes."""
        return min(SOFTEST_VALLEY / SHARE * self.uncapped_gain / self.height, 0.01)

    @property
    def magnitude(self) -> float:
        """The size of the numbers that f is made of, as far as the run has shown it."""
        return max(abs(self.value), self.drop)

    @property
    def span(self) -> float:
        """How far f is known to vary, whatever constant it is shifted by."""
        return max(self.drop, self.height)

    @property
    def has_real_noise(self) -> bool:
        """Whether the noise is more than cancellation in double precision explains."""
        return self.noise > LAST_DIGITS * self.magnitude

    @property
    def is_noisy(self) -> bool:
        """Whether noise is a fair part of the tolerance."""
        return SAFETY * self.noise > self.uncapped_gain


@attrs.frozen(kw_only=True, slots=False)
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

    @lazy
    def capped_value(self) -> float:
        """The value; but of a long record only so much that `SHARE` of it is 1e-3 of a residual's square."""
        return self.value * min(1.0, 2.0 * MOST_CONCEDED / SHARE / self.count)

    @lazy
    def worth(self) -> float:
        of_user = min(self.conceded / SHARE, self.drop, 1.0)
        return max(worth_of(self.capped_value, self.drop), of_user, LEAST_WORTH)

    @lazy
    def gain(self) -> float:
        return self.uncapped_gain

    @lazy
    def model_gain(self) -> float:
        """The gain that is not worth having even where the model alone can show it, and values cannot."""
        return min(self.gain, max(max(SHARE, self.tol) * self.capped_value, self.conceded, LEAST_WORTH))
