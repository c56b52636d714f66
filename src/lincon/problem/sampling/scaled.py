"""The problem as methods see it: in scaled variables, with derivatives whether or not the user gave them."""

import math
from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Mask, finite, frozen, inner, norm, peak, sizes
from lincon.linalg.interior.size import is_large
from lincon.linalg.polytope import Polytope
from lincon.problem.fit import FitObjective
from lincon.problem.guard import is_near
from lincon.problem.halts import Unbounded
from lincon.problem.objective import Objective
from lincon.problem.sampling.accurate import AccurateJacobian, accurate_jacobian
from lincon.problem.sampling.curves import Curves
from lincon.problem.sampling.estimator import GradientEstimator
from lincon.problem.sampling.jacobians import JacobianEstimator, fit_gradient, fit_units
from lincon.problem.sampling.limits import WILDEST
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.point import Gradient, Point
from lincon.problem.sampling.requests import Requests
from lincon.problem.sampling.steps import Steps
from lincon.problem.sampling.units import ALIKE

TIGHT = 1e-9
"""A constraint within this relative distance counts as active."""

HORIZON = 1e15
"""A run that gets this many times further out than its start, still falling, has an unbounded problem."""

MAX_REFINEMENTS = 4
"""At a jump or a kink, each estimate of a gradient can call for another."""


NARROWEST = 1e-6
"""However narrow its bounds are, a variable's size is this share of its magnitude, to outgrow rounding."""


class _Place(NamedTuple):
    x: Array
    slack: Array
    extent: float
    size: Array
    tight: Mask


@attrs.define(eq=False)
class Known:
    """What has been worked out for one point. Only its problem writes here.

    Attributes:
        plain_residuals: Those of a fit, before any loss is applied.
        accurate: Their Jacobian, from differences with measured steps.
        refinements: How often the derivatives have been made more accurate.
    """

    gradient: Gradient | None = None
    residuals: Array | None = None
    jacobian: Array | None = None
    fit_residuals: Array | None = None
    plain_residuals: Array | None = None
    accurate: AccurateJacobian | None = None
    refinements: int = 0


class ScaledProblem:
    """The objective and constraints in the variables `x / scale`.

    Attributes:
        polytope: The bounds and linear constraints, in these variables.
        exact: Whether the user gave the gradient.
        fit: The objective again, if it is a sum of squares.
        guarded: Whether its functions are called only within the polytope.
        nonlinear: The number of residuals of nonlinear constraints.
        large: Whether it is of a size and kind that are measured and checked without n × n factors.
        curves: Those constraints, in these variables.
        noises: The noise of the functions.
        steps: How differences are taken.
        requests: The count of what a method has asked for since its last iterate.
    """

    def __init__(
        self,
        objective: Objective,
        scale: Array,
        noises: Noise,
        steps: Steps,
        origin: Array,
        known_units: Mask | bool = False,
    ) -> None:
        is_offset = known_units & (np.abs(origin / scale) > 2.0**ALIKE)
        self._anchor = np.where(is_offset, origin / scale, 0.0) if is_offset.any() else None
        self.objective = objective
        self.constraints = objective.constraints
        self.scale = scale
        self.noises = noises
        self.steps = steps
        self._unscaled = not np.count_nonzero(scale != 1.0)
        self.polytope = (
            self.constraints.polytope if self._unscaled else self.constraints.polytope.rescaled(scale)
        )
        self.exact = objective.has_gradient
        self.nonlinear = self.constraints.nonlinear_rows.size
        self.fit = objective if isinstance(objective, FitObjective) else None
        self.large = self.exact and not (self.nonlinear or self.fit) and is_large(self.constraints.polytope)
        n = scale.size
        far = np.full(scale.size, np.inf)
        self.guarded = objective.guarded
        self.requests = Requests(objective, n)
        width = self.polytope.upper - self.polytope.lower
        offset = np.abs(self.polytope.lower)
        self._widths = np.where(width > 0.0, np.maximum(width, NARROWEST * offset), np.inf)
        self._last_place: _Place | None = None
        self._extent = max(1.0, peak(origin), peak(scale))
        self._domain = self.polytope if objective.guarded else Polytope(np.zeros((0, n)), -far, far)
        self._estimator = (JacobianEstimator if self.fit else GradientEstimator)(
            self._domain, self._values, noises, steps, scale, lambda: objective.precision
        )
        self.curves = Curves(objective, scale, self._domain, noises, steps, self.requests)
        self._centre = Point(origin, math.inf)  # the point at which the objective is being differenced
        self._differenced: Point | None = None  # where the last Jacobian was taken
        self._last_jacobian: Array | None = None
        self._known: WeakKeyDictionary[Point, Known] = WeakKeyDictionary()

    def known(self, point: Point) -> Known:
        """Return what has been worked out for a point so far, to be read."""
        return self._known.get(point) or self._known.setdefault(point, Known())

    def to_user(self, x: Array) -> Array:
        """Return the same point in the user's variables."""
        return x if self._unscaled else x * self.scale

    def slack(self, x: Array) -> Array:
        """Return the distance to each constraint."""
        return self._place(x).slack

    def extent(self, x: Array) -> float:
        """Return the length that distances near x are relative to."""
        return self._place(x).extent

    def feasibility_scale(self, x: Array) -> float:
        """Return the length that violations near x are relative to: the stricter of ours and the guard's."""
        guard = max(1.0, peak(self.to_user(x))) / peak(self.scale)
        # However narrow the range of a variable is, its rounding is relative to its magnitude.
        return max(min(self.extent(x), guard), 0.01 * peak(x))

    def size(self, x: Array) -> Array:
        """Return, for each variable, the length that its changes are relative to: at most its range."""
        return self._place(x).size

    def tight(self, x: Array) -> Mask:
        """Return a mask of the constraints that are active at x, equalities included."""
        return self._place(x).tight

    def _place(self, x: Array) -> _Place:
        """Measure a point once: every part of an iteration asks about the same one."""
        if self._last_place is not None and self._last_place.x is x:
            return self._last_place
        size = np.minimum(sizes(x), self._widths)
        slack = self.polytope.slack(x)
        if self._anchor is not None:  # |x| says nothing of a variable whose unit is known: it may be a date
            size = np.minimum(size, np.maximum(sizes(x - self._anchor), NARROWEST * np.abs(x)))
        tight = (slack <= TIGHT * self.polytope.terms(size)) | self.polytope.equality
        tight.flags.writeable = False
        place = _Place(x, frozen(slack), peak(size), frozen(size), tight)
        if not x.flags.writeable:
            self._last_place = place
        return place

    def at(self, x: Array) -> Point:
        """Evaluate the objective. If x is outside by rounding, it is moved back; if by more, f is inf."""
        self.requests.note()
        x = self._domain.clip(x)
        best = self.objective.best
        value = self.objective.value(self.to_user(x))
        if value is None and is_near(self.polytope, x):
            x = self.objective.guard.mended(self.to_user(x)) / self.scale
            value = self.objective.value(self.to_user(x))
        point = Point(frozen(x), math.inf if value is None else value)
        lowest = self.objective.best is not best and self.objective.guarded and not self.nonlinear
        if lowest and self.has_run_off(point):
            raise Unbounded
        return point

    def inside(self, x: Array) -> Point:
        """Evaluate the objective at x, or as near to it as the kept inequalities allow."""
        if self._last_jacobian is not None and self.constraints.kept.any():
            move = self.curves.inward(x, self.size(x), self._last_jacobian)
            x = x if move is None else x + move
        return self.at(x)

    def mean(self, point: Point, repeats: int) -> float:
        """Return the mean of this many fresh calls at a point; inf unless all are finite."""
        total = sum(self.objective.repeat(self.to_user(point.x)) for _ in range(repeats))
        return total / repeats if math.isfinite(total) else math.inf

    def prefetch(self, points: Iterable[Array]) -> None:
        """Evaluate points in parallel, if there are workers, so that `at` finds them known."""
        self.objective.prefetch(self.to_user(self._domain.clip(x)) for x in points)

    def has_run_off(self, point: Point) -> bool:
        """Tell whether this point, if it is feasible and the best so far, shows that there is no minimum."""
        if self.fit:  # no sum of squares is below 0
            return False
        distance = peak(self.to_user(point.x)) / self._extent
        first = self.objective.first_value
        # A coefficient in raw units can be huge, but then f is not hugely negative too.
        plunging = point.value < -10.0 * abs(first)
        far = distance > (HORIZON if plunging else WILDEST) or point.value < -1e150
        # So far out, the guard's margin can exceed all the terms of a row.
        return far and self.polytope.holds(point.x, NARROWEST, self.size(point.x))

    def gradient(self, point: Point) -> Array:
        """Return the gradient, which is not finite where it is undefined."""
        self.requests.note()
        return self.estimate(point).vector

    def error(self, point: Point) -> float:
        """Return the likely error of the gradient, in the norm of `gradient * size`; 0 if none was taken."""
        return 0.0 if self.exact or (known := self.known(point).gradient) is None else known.error

    def adopt(self, point: Point, gradient: Gradient) -> None:
        """Take this for the gradient at a point."""
        self.known(point).gradient = gradient

    def estimate(self, point: Point) -> Gradient:
        """Return the gradient with what is known of it."""
        known = self.known(point)
        if known.gradient is None:
            if point.value == math.inf:
                known.gradient = Gradient(np.full(point.x.size, np.nan))
            elif self.fit and (self.exact or self.steps.accurate):
                known.gradient = self._gradient_of_fit(point)
            elif self.exact:
                with np.errstate(over="ignore"):  # then it counts as undefined
                    known.gradient = Gradient(self.to_user(self.objective.gradient(self.to_user(point.x))))
            else:
                self._centre, size = point, self.size(point.x)
                known.gradient = self._estimator.estimate(point, size, self.rounding(point))
        return known.gradient

    def fit_residuals(self, point: Point) -> Array:
        """Return the residuals of which f is half the sum of squares; none if it is no such sum."""
        if self.fit is None or point.value == math.inf:
            return np.full(self.fit.count if self.fit else 0, np.nan)
        known = self.known(point)
        if known.fit_residuals is None:
            known.fit_residuals = self.fit.squares.softened(self.plain_residuals(point))[0]
        return known.fit_residuals

    def plain_residuals(self, point: Point) -> Array:
        """Return the residuals of a fit as the user's function gives them, at a point where f is finite."""
        assert self.fit is not None
        known = self.known(point)
        if known.plain_residuals is None:
            known.plain_residuals = self.fit.residuals(self.to_user(point.x))
        return known.plain_residuals

    def accurate_derivatives(self, point: Point) -> tuple[Array, Array]:
        """Return the Jacobian of the plain residuals, the user's if there is one; and its errors."""
        assert self.fit is not None
        if self.exact:
            return self.to_user(self.fit.jacobian(self.to_user(point.x))), np.zeros((0, point.x.size))
        accurate = self.known(point).accurate or self.measure_jacobian(point)
        return accurate.matrix, accurate.errors

    def measure_jacobian(self, point: Point, listen: bool = False) -> AccurateJacobian:
        """Measure that Jacobian by differences. Without one of the user's, it then gives the gradient.

        Args:
            point: A point where f is finite.
            listen: Whether to pay for a look at the noise.
        """
        assert self.fit is not None
        here = self.plain_residuals(point)

        def residuals(x: Array) -> Array:
            blend = self._blend(x, point)
            if any(other.value == math.inf for _, other in blend):
                return np.full(here.size, np.nan)
            return np.asarray(sum(weight * self.plain_residuals(other) for weight, other in blend))

        known = self.known(point)
        size = self._likely_sizes(point)
        with self.objective.differencing():
            known.accurate = accurate_jacobian(
                residuals,
                here,
                self._domain,
                point.x,
                size,
                self.objective.precision,
                prefetch=self.prefetch,
                listen=listen or self.noises.residuals > 0.0,
                stated=self.steps.given_lengths(point.x, self.scale),
            )
        self.noises.residuals = known.accurate.noise
        self.steps.sizes = known.accurate.sizes(size, self.objective.precision) * self.scale
        if not self.exact:
            self.use_accurate_gradient(point)
        return known.accurate

    def use_accurate_gradient(self, point: Point) -> None:
        """Take the gradient of a fit from its accurate Jacobian, which is measured now if it is not known."""
        self.known(point).gradient = self._gradient_of_fit(point)

    def _likely_sizes(self, point: Point) -> Array:
        """Return a guess at the length over which each parameter of a fit matters."""
        size = self.size(point.x)
        gradient = self.known(point).gradient
        if self.steps.sizes is not None and (self.steps.accurate or gradient is None):
            return np.where(self.steps.sizes > 0.0, self.steps.sizes / self.scale, size)
        if gradient is None or gradient.jacobian is None:
            return size
        units = fit_units(point.x, gradient.jacobian, norm(self.plain_residuals(point)))[1]
        return np.where(units > 0.0, np.fmin(size, units), size)

    def share_jacobian(self, point: Point, other: Point) -> None:
        """Let the accurate Jacobian at a point stand for that at another, which is within its steps."""
        self.known(other).accurate = self.known(point).accurate

    @np.errstate(all="ignore")  # what overflows counts as undefined
    def _gradient_of_fit(self, point: Point) -> Gradient:
        """Return the gradient from the accurate derivatives."""
        assert self.fit is not None
        jacobian, errors = self.accurate_derivatives(point)
        soft, rates = self.fit.squares.softened(self.plain_residuals(point))
        gradient = fit_gradient(point.x, soft, (rates * jacobian.T).T)
        accurate = self.known(point).accurate
        if self.exact or accurate is None:
            return gradient
        error = norm((errors * self.size(point.x)).ravel()) * norm(soft) / math.sqrt(soft.size)
        return gradient._replace(error=error, stencil=accurate.stencil)

    def fit_jacobian(self, point: Point) -> Array:
        """Return their Jacobian, which is not finite where it is undefined."""
        jacobian = self.estimate(point).jacobian
        return (
            np.full((self.fit_residuals(point).size, point.x.size), np.nan) if jacobian is None else jacobian
        )

    def is_guessed(self, point: Point) -> bool:
        """Tell whether a method has put a Jacobian of its own in the place of differences."""
        gradient = self.known(point).gradient
        return gradient is not None and gradient.guessed

    def forget_guess(self, point: Point) -> bool:
        """Drop such a Jacobian, and tell whether there was one."""
        if guessed := self.is_guessed(point):
            self.known(point).gradient = None
        return guessed

    @property
    def difference_step(self) -> float:
        """The relative length of the last differences of the objective."""
        return self._estimator.step

    def noise(self, point: Point) -> float:
        """Return the change in f near this point that noise or rounding could explain."""
        return max(self.noises.objective or 0.0, self.rounding(point))

    def rounding(self, point: Point) -> float:
        """Return the part of that which the type of f and the rounding of x explain."""
        gradient = self.known(point).gradient
        moved = 0.0 if gradient is None else gradient.terms or inner(np.abs(gradient.vector), np.abs(point.x))
        return self.objective.precision * (abs(point.value) + (moved if math.isfinite(moved) else 0.0))

    def refine(self, point: Point) -> bool:
        """Estimate the point's derivatives again if they can be made more accurate; say whether they were."""
        self.requests.note()
        if self.forget_guess(point):
            return True
        known = self.known(point)
        size = self.size(point.x)
        self._centre = point
        known.refinements += 1
        if known.refinements > MAX_REFINEMENTS:
            return False
        before = self.estimate(point)
        self.steps.stated = False
        if self.exact or (self.fit and self.steps.accurate):
            improved = self.steps.turn_central() and not self.constraints.has_jacobians
        elif improved := self._estimator.refine(point, size, self.rounding(point)):
            known.gradient = self._estimator.estimate(point, size, self.rounding(point))
        # If longer steps have met undefined values, the old ones must do.
        if not finite(self.gradient(point)):
            known.gradient = before
            improved = False
        if self.nonlinear and known.refinements == 1 and self._finds_noisier_constraints(point):
            improved = True
            known.residuals = None
        if self.nonlinear and improved and finite(jacobian := self._jacobian(point)):
            known.jacobian = jacobian
        return improved

    def measure_constraint_noise(self, point: Point, size: Array) -> None:
        """Measure the noise of the nonlinear constraints anew, over steps relative to these sizes."""
        self.curves.measure_noise(point.x, size)
        self.known(point).residuals = None

    def _finds_noisier_constraints(self, point: Point) -> bool:
        """Measure their noise, unless it can have spoilt neither a Jacobian nor the point's feasibility."""
        size = self.size(point.x)
        harmless = self.constraints.has_jacobians and bool(
            (np.abs(self.misses(point)) <= TIGHT * np.abs(self.jacobian(point)) @ size).all()
        )
        return not harmless and self.curves.measure_noise(point.x, size)

    def residuals(self, point: Point) -> Array:
        """Return the residuals of the nonlinear constraints."""
        known = self.known(point)
        if known.residuals is None:
            known.residuals = self.curves.residuals(point.x)
        return known.residuals

    def misses(self, point: Point) -> Array:
        """Return the part of each residual that violates its constraint."""
        return self.constraints.misses(self.residuals(point))

    def jacobian(self, point: Point) -> Array:
        """Return the Jacobian of the residuals, by feasible differences where none was given."""
        known = self.known(point)
        if known.jacobian is None:
            known.jacobian = self._jacobian(point)
            before = self._differenced
            self._differenced = point
            if before is not None and self._hints_at_noise(before, point):
                self.measure_constraint_noise(point, self.size(point.x))
                known.jacobian = self._jacobian(point)
        return known.jacobian

    @np.errstate(all="ignore")
    def _hints_at_noise(self, before: Point, after: Point) -> bool:
        """Tell whether differences are far from explaining a change, while the noise is still unmeasured."""
        if self.noises.constraints is not None or self.constraints.has_jacobians:
            return False
        change = self.residuals(after) - self.residuals(before)
        slopes = [self.jacobian(end) @ (after.x - before.x) for end in (before, after)]
        # Unless a function wavers, its mean slope lies between those at the ends.
        return bool((np.abs(change - 0.5 * sum(slopes)) > sum(map(np.abs, slopes)) / 4.0).any())

    def _jacobian(self, point: Point) -> Array:
        size = self.size(point.x)
        step = self.curves.step(self._last_jacobian, size)
        stencil = None
        # One simulation often gives all the functions: the gradient comes first, and its points are shared.
        shares = not (self.constraints.has_jacobians or self.constraints.kept.any())
        shares = shares and not (self.steps.accurate or self.known(point).accurate)
        if point.value < math.inf and (self.exact or shares) and finite(self.gradient(point)):
            suits = step <= 4.0 * self.difference_step or self.steps.stated
            stencil = self.estimate(point).stencil if suits else None
        self._last_jacobian = self.curves.jacobian(point.x, size, step, stencil)
        return self._last_jacobian

    def extended(self, x: Array, centre: Point) -> tuple[Point, float]:
        """Return the point at x and its value; or beyond a kept inequality, a point within and f's extension.

        The extension is a polynomial through values inside, so differences and probes may ignore the limit.
        """
        blend = self._blend(x, centre)
        value = sum(weight * point.value for weight, point in blend)
        return blend[0][1], value if math.isfinite(value) else math.inf

    def _blend(self, x: Array, centre: Point) -> list[tuple[float, Point]]:
        if not self.nonlinear or self.constraints.keeps(self.to_user(self._domain.clip(x))):
            return [(1.0, self.at(x))]
        weights = (3.0, -3.0, 1.0) if self.steps.central else (2.0, -1.0)
        move = self.curves.inward(x, self.size(centre.x), self.jacobian(centre), len(weights))
        if move is None:
            return [(1.0, Point(frozen(x), math.inf))]
        return [(weight, self.at(x + k * move)) for k, weight in enumerate(weights, start=1)]

    def _values(self, points: list[Array]) -> Array:
        with self.objective.differencing():
            self.prefetch(points)
            rows = [self._row(x) for x in points]
        return np.array(rows).reshape(len(points), 1 + (self.fit.count if self.fit else 0))

    def _row(self, x: Array) -> Array | float:
        """Return f, and after it any residuals of which it is made."""
        blend = self._blend(x, self._centre)
        if self.nonlinear:
            self.curves.raw(x, to_difference=True)  # now, while a simulation may still remember this point
        if not all(point.value < math.inf for _, point in blend):
            blend = [(1.0, Point(x, math.inf))]
        return sum(w * (np.append(p.value, self.fit_residuals(p)) if self.fit else p.value) for w, p in blend)
