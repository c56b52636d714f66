"""The local problem: the Lagrangian near a point, on the linearised constraints."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from lincon.check.evidence import Evidence
from lincon.check.residual import Residual
from lincon.check.subproblem import SparseSubproblem, Subproblem
from lincon.check.tolerance import Tolerance
from lincon.lazy import lazy
from lincon.linalg.arrays import EPS, Array, Indices, Mask, finite, finite_part, frozen, norm, peak
from lincon.linalg.matrices import combined_rows, row_lengths, scaled_columns
from lincon.linalg.quadratic import TOLERATED
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.tangents import Tangents, restored
from lincon.problem.sampling.jacobians import fit_units
from lincon.problem.sampling.limits import LAST_DIGITS, MAX_TRIALS, SAFETY, WILDEST
from lincon.problem.sampling.probe import KnownSlope, Probe, Shape

SHORTEST = 1e3 * EPS
"""The shortest probe, relative to x."""

FURTHEST = 1e30
"""The longest probe, relative to the sizes of the variables."""


@functools.lru_cache(maxsize=1)
def _random_vector(n: int) -> Array:
    """Return the same n numbers each time, of either sign and between 0.5 and 1 in magnitude."""
    rng = np.random.default_rng(0)
    return frozen(rng.uniform(0.5, 1.0, n) * rng.choice([-1.0, 1.0], n))


class LocalProblem:
    """Evaluates feasible points near one point, and remembers the lowest.

    Under nonlinear constraints its function of the step d is `f(x + d) − λᵀ(c(x + d) − c(x) − ∇cᵀd)`. On the
    tangents of the equalities, that has the slope of f and the curvature of the Lagrangian. The tangents
    limit d as linear constraints would.

    Attributes:
        residual: Multipliers for the point. They are needed with a gradient, and under nonlinear constraints.
        thorough: Whether the run's own moves prove nothing against a saddle.
        steps: The feasible steps from it.
        multipliers: The multipliers of the nonlinear constraints.
        lowest: The lowest point that was evaluated; the point itself until there is a lower one.
        fall: How much lower the function is there.
        variation: The most that it was seen to change by, over steps up to the sizes of the variables.
        restored: The last `lowest` that was brought back to the nonlinear constraints; at first the point.
    """

    def __init__(
        self,
        point: Point,
        residual: Residual | None,
        working: Indices,
        evidence: Evidence,
        thorough: bool,
    ) -> None:
        problem = point.problem
        self.problem = problem
        self.point = point
        self.residual = residual
        self.evidence = evidence
        self.thorough = thorough or evidence.saddle
        self.x = point.x
        self.size = point.size
        self.multipliers = np.zeros(0)
        if problem.fit:
            units = fit_units(point.x, point.fit_jacobian, math.sqrt(2.0 * point.value))[1]
            self.size = np.where(units > 0.0, np.fmin(self.size, units), self.size)
        polytope = Tangents(point).polytope if problem.is_nonlinear else problem.polytope
        signed = np.zeros(polytope.count)
        if residual is not None:
            signed[: residual.signed.size] = residual.signed
        if residual is not None and problem.is_nonlinear:
            multipliers = point.linearised.padded(residual.nonlinear)
            signed[residual.signed.size :] = multipliers * polytope.lengths[problem.polytope.m :]
            self.multipliers = residual.nonlinear[: problem.nonlinear.count]
            self._residuals = problem.nonlinear.raw(point.x)
            self._rates = row_lengths(scaled_columns(point.jacobian, self.size))
            # Steps keep to the tangents of equalities, so their share would add nothing but rounding. But a
            # large problem is mostly judged by its multipliers alone, and those balance the whole gradient.
            is_counted = problem.is_large | ~problem.constraints.equal
            self._tangent_slope = combined_rows(self.multipliers * is_counted, point.jacobian)
        working = polytope.renumber(working, problem.polytope.count)[0]
        self.steps = (SparseSubproblem if problem.is_large else Subproblem)(
            polytope, point.x, self.size, signed, working
        )
        self.begin(Tolerance(value=point.value, drop=0.0))

    def begin(self, tolerance: Tolerance, repeats: int = 1) -> None:
        """Start afresh with this tolerance, and make each value the mean of this many calls."""
        self.tolerance = tolerance
        self._repeats = repeats
        self.fall = 0.0
        self.variation = 0.0
        self.lowest = self._tried = self.restored = self.point
        # A method keeps the lowest of its random values, so that one is biased. Take a fresh mean.
        self._origin = self.problem.mean(self.point, 4 * repeats) if tolerance.random else self.point.value

    def take_multipliers(self, residual: Residual | None) -> None:
        """Keep other multipliers for the result, such as those that probes have measured."""
        self.residual = residual

    @property
    def error(self) -> float:
        """The standard error of a value."""
        return max(self.tolerance.rounding, self.tolerance.noise / math.sqrt(3.0 * self._repeats))

    def visit(self, step: Array, on_tangents: bool = True) -> tuple[Point, float]:
        """Return the point after a step, and how much higher the function is there; inf if undefined.

        A step that ignores the tangents of nonlinear constraints shows no fall.
        """
        self.evidence.charge()
        problem = self.problem
        x = self.landed(step)
        other, value = problem.extended(x, self.point)
        if self._repeats > 1 and value < math.inf:
            value += (problem.mean(other, self._repeats - 1) - other.value) * (1.0 - 1.0 / self._repeats)
        rise = value - self._origin
        if problem.has_gradient and rise < math.inf and not finite(other.gradient):
            return other, math.inf
        if self.multipliers.size and rise < math.inf:
            jacobian = other.jacobian if problem.constraints.has_jacobians else None
            rise -= self._constraint_terms(problem.nonlinear.raw(x), step, jacobian)
        if rise < math.inf:
            self.variation = max(self.variation, abs(rise) / max(peak(step / self.size), 1.0) ** 2)
        if rise < -self.fall and on_tangents:
            self.lowest = other
            self.fall = -rise
        return other, rise

    def rise(self, step: Array) -> float:
        """Return how much higher the function is after a step."""
        return self.visit(step)[1]

    def landed(self, step: Array) -> Array:
        """Return the point after a step, exactly on any bound that it reaches but for rounding."""
        x = self.x + step
        margin = TOLERATED * np.abs(step)
        polytope = self.problem.polytope
        x = np.where(x - polytope.lower < margin, polytope.lower, x)
        return np.where(polytope.upper - x < margin, polytope.upper, x)

    def gradient(self, point: Point) -> Array:
        """Return the function's gradient, which is not finite where it is undefined."""
        gradient = point.gradient
        if not self.multipliers.size or not finite(gradient):
            return gradient
        return self._of_lagrangian(gradient, point.jacobian)

    def constraint_change(self, other: Point) -> Array:
        """Return what the curvature of nonlinear constraints adds to the gradient at another point."""
        if not self.multipliers.size:
            return np.zeros(self.x.size)
        turn = other.jacobian - self.point.jacobian
        return np.asarray(-self.multipliers @ turn)

    def _of_lagrangian(self, gradient: Array, jacobian: Array) -> Array:
        return gradient - combined_rows(self._multipliers_at(jacobian), jacobian) + self._tangent_slope

    def _constraint_terms(self, residuals: Array | None, step: Array, jacobian: Array | None) -> float:
        if residuals is None or not finite(residuals):
            return -math.inf
        multipliers = self.multipliers if jacobian is None else self._multipliers_at(jacobian)
        return float(multipliers @ (residuals - self._residuals) - self._tangent_slope @ step)

    def _multipliers_at(self, jacobian: Array) -> Array:
        """Return the multipliers for a place with this Jacobian.

        λ c is the cost of the step back to c = 0, which is shorter where ‖∇c‖ is larger. Where a
        gradient all but vanishes, as for a squared equality, the point's own would fake a huge curvature.
        """
        there = row_lengths(scaled_columns(jacobian, self.size))
        return np.asarray(self.multipliers * np.fmin(2.0 * self._rates / there, 1.0))

    def secants(self) -> Iterator[tuple[Array, Array, float, float]]:
        """Yield the step to each iterate, the gradient's change, the rise, and the error of `s @ y`."""
        here = self.gradient(self.point)
        error = self.point.error
        for visit in (visit.rescaled(self.problem.scale) for visit in reversed(self.evidence.visits)):
            s = visit.x - self.x
            gradient = visit.gradient
            rise = visit.value - self._origin
            # The Lagrangian's gradient needs the visit's Jacobian, with a row for each multiplier.
            jacobian_rows = 0 if visit.jacobian is None else visit.jacobian.shape[0]
            lacks_jacobian = self.multipliers.size > 0 and jacobian_rows != self.multipliers.size
            if gradient is None or lacks_jacobian:
                continue
            if visit.jacobian is not None and self.multipliers.size:
                gradient = self._of_lagrangian(gradient, visit.jacobian)
                rise -= self._constraint_terms(visit.residuals, s, visit.jacobian)
            yield s, gradient - here, rise, (visit.error + error) * norm(s / self.size)

    def max_step(self, step: Array) -> float:
        """Return the largest multiple of a step that is feasible, and not absurdly far."""
        return min(self.steps.max_step(step), FURTHEST / (peak(step / self.size) or 1.0))

    @lazy
    def magnitudes(self) -> Array:
        """|x|. A free variable that was put at exactly 0 has none, and takes the way that it has come."""
        zeros = (self.x == 0.0) & self.steps.slack.reshape(2, -1)[:, : self.x.size].all(axis=0)
        return np.where(zeros, self.evidence.travel(self.x, self.problem.scale), np.abs(self.x))

    @lazy
    def unmoved(self) -> Mask:
        """The variables that are where they began."""
        return np.asarray(self.evidence.travel(self.x, self.problem.scale) == 0.0)

    def random_slope(self, lengths: Array) -> Array:
        """Return a gradient of about `1 / lengths` that moves every variable, and leaves every inequality."""
        polytope = self.steps.polytope
        tight = ((self.steps.slack == 0.0) & ~polytope.equality).nonzero()[0]
        push = polytope.combine(tight, finite_part(2.0 / polytope.terms(lengths)[tight]))
        return _random_vector(lengths.size) / lengths - push

    def general_step(self, lengths: Array) -> Array:
        """Return a feasible step of about these lengths, in no special direction."""
        slope = self.random_slope(lengths)
        none = np.zeros((0, lengths.size))
        # It leaves every inequality, so it shares no working set with the other programs.
        step = self.steps.afresh().minimise(slope, lengths, none, 1.0 / SAFETY).step
        if step.any():
            return step
        # The slope presses into a vertex, so its opposite leads out.
        return self.steps.afresh().minimise(-slope, lengths, none, 1.0 / SAFETY).step

    def probe(
        self, direction: Array, guess: float, ahead: float, behind: float, known: KnownSlope | None = None
    ) -> Probe:
        """Fit a parabola to the function at `t * direction`, for t in [−behind, ahead], from t = guess.

        The probe is `FLAT` if it changes by no more than a quarter of the tolerance and its errors. One that
        is longer than x is also `FLAT` if it shows only the rounding of x; and if so long a probe is `FLAT`,
        any fall on it is forgotten.
        """
        probe = Probe(lambda t: self.rise(t * direction), ahead, behind, known)
        before = (self.lowest, self.fall)
        shortest = SHORTEST / peak(direction / np.maximum(np.abs(self.x), self.size / WILDEST))
        probe.measure(
            guess, shortest, self.tolerance.probe_change, 2.0 if self.tolerance.is_noisy else SAFETY
        )
        sizes = probe.length * peak(direction / self.size)
        tolerance = self.tolerance
        is_negligible = abs(probe.slope) + abs(probe.curvature) <= LAST_DIGITS * sizes * tolerance.magnitude
        quiet = probe.is_quiet(tolerance.gain / 4.0 + 3.0 * self.error)
        if sizes > 1.0 and (quiet or (is_negligible and probe.is_ragged(3.0 * self.error))):
            probe.take_as_flat(probe.length / sizes)
            self.lowest, self.fall = before
        elif quiet and probe.shape is Shape.SMOOTH:
            probe.shape = Shape.FLAT
        return probe

    def descend(self, step: Array, slope: float) -> None:
        """Look for the lowest point along a feasible step, on which the function first falls at this rate."""
        t = 1.0
        rise = self.rise(step)
        max_step = self.max_step(step)
        # Far from the point the tangents mean nothing, and a Lagrangian has no bottom.
        if self.problem.is_nonlinear:
            max_step = min(max_step, 0.5 / peak(step / self.size))
        for _ in range(MAX_TRIALS):
            predicted = slope * t
            if rise < 2.0 / 3.0 * slope * t and t < max_step:  # a parabola would have its vertex further on
                t = min(4.0 * t, max_step)
                further = self.rise(t * step)
                if not further < rise:
                    return
                rise = further
            elif SAFETY * rise > predicted and t <= 1.0 and -predicted > self.tolerance.gain:
                t *= max(0.5 * slope * t / (predicted - rise), 0.01)  # back to the parabola's vertex
                rise = self.rise(t * step)
            else:
                return

    def is_beaten(self) -> bool:
        """Tell whether a point is known that is lower by a quarter of the tolerance, and clear of the noise.

        Under nonlinear constraints this may call the functions, and change `lowest` and `fall`.
        """
        least = max(self.tolerance.gain / 4.0, 4.0 * self.tolerance.noise)
        if self.fall > least and self.multipliers.size and self.lowest is not self._tried:
            self._confirm_fall(least)
        return self.fall > least

    def _confirm_fall(self, least: float) -> None:
        """Measure the fall again back on the nonlinear constraints, where no multiplier can fake it.

        The step to `lowest`, a quarter of it and a sixteenth are each brought back to the constraints. If all
        three are longer than x, so are the same shares of a step as long as x. Such a point counts if its gap
        Σ |λᵢ cᵢ| is small, and its fall in f less that gap then replaces `fall`. If none counts, `fall` stays
        that of the Lagrangian, unconfirmed.
        """
        problem = self.problem
        step = self.lowest.x - self.x
        shares = 4.0 ** -np.arange(3)
        length = peak(step / self.size)
        # A constraint with no slope here does not limit the probe, which may thus have gone far beyond x.
        if shares[-1] * length > 1.0:
            shares = np.append(shares, shares / length)
        for share in shares:
            other = restored(problem, self.x + share * step, peak(share * step / self.size), self.multipliers)
            if not other:
                continue
            gap = float(np.abs(self.multipliers) @ np.abs(other.violations))
            if gap < max(least, self.fall / SAFETY):
                self.lowest = self.restored = other
                self.fall = max(self.point.value - other.value - gap, 0.0)
                if self.fall > least:
                    break
        self._tried = self.lowest
