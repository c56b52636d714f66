"""The default scheme under nonlinear constraints: sequential quadratic programming."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, norm, peak, squared
from lincon.sampling.point import Point
from lincon.sampling.tangents import Tangents
from lincon.schemes.base import Setup, Step
from lincon.schemes.finish import SETTLED
from lincon.schemes.model import Model
from lincon.schemes.ray import run_search
from lincon.schemes.sqp.arc import Arc, evaluated_inside, longest
from lincon.schemes.sqp.bends import Bends
from lincon.schemes.sqp.cuts import Cutter
from lincon.schemes.sqp.penalty import Penalty
from lincon.schemes.sqp.restoration import restore
from lincon.schemes.sqp.subproblem import NEGLIGIBLE, Plan, carried, plan_step
from lincon.strategies import Line, Secant

SHORT = 0.1
"""If less than this share of a step can be taken, the step was ill chosen."""

GROWTH = 5.0
"""After such a step, the model is stiffened until the next is about this many times as long at most."""

DECREASE = 1e-4
"""A first trial that gains less than this share of its slope's promise calls for another bend."""

PATIENCE = 10
"""After a restoration has failed, the steps get this many attempts to halve the distance."""

MAX_STIFFENINGS, MAX_CRAWLS = 8, 3

_NONE = np.zeros(0, dtype=np.intp)


def sqp_steps(setup: Setup, model: Model, first_step: float, finish_early: bool) -> Iterator[Step]:
    """Yield the iterates of a quasi-Newton SQP method that keeps the bounds and linear constraints.

    Each step minimises a positive definite model of the Lagrangian over the polytope and the planes of the
    nonlinear constraints, and is searched on an exact penalty. Where those planes are out of reach, the step
    goes part of the way; where that fails, the method moves nearer to the constraints without regard to f.
    """
    return _Descent(setup, model, first_step, finish_early).steps()


def _whitened(basis: Array, step: Array) -> Array | None:
    """Return a step in the model's coordinates, or None if rounding has made the model singular."""
    try:
        whitened = np.linalg.solve(basis, step).astype(float)
    except np.linalg.LinAlgError:
        return None
    return whitened if math.isfinite(squared(whitened)) else None


class _Descent:
    point: Point
    tangents: Tangents
    gradient: Array
    radius: float

    def __init__(self, setup: Setup, model: Model, first_step: float, finish_early: bool) -> None:
        self.setup, self.problem = setup, setup.problem
        self.model, self.first_step = model, first_step
        self.penalty, self.cutter = Penalty(self.problem), Cutter(self.problem)
        self.bends = Bends(self.problem, setup.start.x)
        self.steepest, self.highest = 0.0, setup.start.value
        # Once the check has sent the method back, it goes on for as long as it can.
        self.finish_early = finish_early and not (setup.exacting or setup.restarted)
        self.held = _NONE if setup.prior is None else setup.prior.working, self.problem.polytope.count
        self._move(setup.start)
        self.impasse: Array | None = None  # the residuals where a restoration last failed
        self.patience = PATIENCE
        if setup.prior is not None and setup.prior.metric is not None:
            self.model.adopt(setup.prior.metric, _NONE)
        else:
            self._reset()

    def steps(self) -> Iterator[Step]:
        reported = None
        while True:
            self.model.move_to(self.point)
            self.gradient, plan = self.problem.gradient(self.point), self._plan()
            self.working, linear, nonlinear = self.tangents.split(plan.working, plan.solution.multipliers)
            if self.point is not reported:
                reported = self.point
                yield Step(reported, self.working, linear, nonlinear, None, self.model.factor.basis)
            if not self._advance(plan):
                return

    def _reset(self) -> None:
        """Forget all curvature, and take the Hessian for which a free step is `first_step` times x."""
        self.model.adopt(None, _NONE)
        if steepness := norm(self.problem.gradient(self.point)):
            self.model.factor.rescale(math.sqrt(self.first_step * max(1.0, norm(self.point.x)) / steepness))
        self.penalty.price, self.crawls = 0.0, 0

    def _plan(self) -> Plan:
        """Minimise the model; and again while the step ends beyond a facet that was not known."""
        cuts = 20 + 10 * self.point.x.size
        while True:
            plan = plan_step(self.tangents, self.model, self.penalty, carried(self.tangents, *self.held))
            self.held, step = (plan.working, plan.count), plan.solution.step
            if not (cuts and self.cutter.cut(self.point, self.point.x + longest(self.tangents, step) * step)):
                return plan
            self.tangents, cuts = Tangents(self.problem, self.point), cuts - 1

    @property
    def distance(self) -> float:
        return self.penalty.distance_at(self.tangents)

    def _advance(self, plan: Plan) -> bool:
        """Take a step, or mend what prevents one; return False if nothing does."""
        distance = self.distance
        self.patience = self.patience - 1 if self._at_impasse() else PATIENCE
        if not self.patience:
            return False
        if 0.0 < distance <= NEGLIGIBLE and plan.way > 1e3 * NEGLIGIBLE:
            return self._waive_misses()
        if not plan.solution.solved or (plan.relaxed and plan.gain < SHORT * distance):
            return self._restore() or self._recover()
        if distance <= NEGLIGIBLE and (self._is_level() or self._is_lost_in_error(plan)):
            return self._is_coarse() and self._refine_derivatives()
        if distance <= NEGLIGIBLE and self._is_settled(plan):
            self.setup.counts["early_finishes"] += 1
            return False
        return self._follow(plan) or self._recover()

    def _at_impasse(self) -> bool:
        """Tell whether the run is little nearer to the constraints than where no restoration was found."""
        if self.impasse is not None and self.distance <= 0.5 * self.penalty.distance(self.impasse):
            self.impasse = None
        return self.impasse is not None

    def _waive_misses(self) -> bool:
        """Stop closing in on nearly dependent constraints. There may be no KKT point, so give up soon."""
        self.tangents.waive()
        self.penalty.ignored = 2.0 * NEGLIGIBLE
        self.setup.counts["singular_steps"] += 1
        memory = self.setup.memory.part("singular")  # it lasts through restarts
        memory["steps"] = steps = int(memory.get("steps", 0)) + 1
        return steps <= 50 + 2 * self.point.x.size

    def _follow(self, plan: Plan) -> bool:
        """Try the step with the bend that is expected; if that fails, with the bend that it showed.

        If little of it can be taken, blame the planes or else the model.
        """
        step, length = plan.solution.step, self.tangents.length(plan.solution.step)
        if not (length > 4.0 * EPS and -math.inf < (slope := self._reprice(plan)) < 0.0):
            return False
        across = plan.way > SHORT * length
        if across and self.crawls and self._restore():
            return True
        too_long = plan.way < self.radius < length / 1.5 and not self.model.fresh
        if too_long and self._stiffen(self.radius / length):
            return True
        arc = Arc.expected(self.tangents, step, self.bends.departure(self.tangents, step), self.working)
        line = arc.line(self.penalty, slope, plan.gain)
        if not line.change(arc.end) <= DECREASE * arc.end * slope:
            trial, arc = arc.at(arc.end), arc.corrected(self.penalty, slope)
            if (self.crawls or arc.end < SHORT) and self._adopt_facets(trial, stuck=False):
                return True
            if arc.end < SHORT and (self._restore() if across else self._shorten(step, arc.end)):
                return True
            line = arc.line(self.penalty, slope, plan.gain)
        return self._search(plan, arc, line)

    def _reprice(self, plan: Plan) -> float:
        """Set the price of the distance for a step, and return the slope of the merit along it."""
        self.tangents.hold(plan.working)
        climb = float(self.gradient @ plan.solution.step)
        multipliers = self.tangents.planes.summed(self.tangents.fit(self.gradient))
        self.penalty.reprice(multipliers, climb + 0.5 * squared(plan.solution.whitened), plan.gain)
        return climb - self.penalty.price * plan.gain

    def _is_level(self) -> bool:
        """Tell whether the gradient has sunk to its own error, or to the rounding of what it once was."""
        steepness = peak(self.gradient * self.tangents.size)
        self.steepest = max(self.steepest, steepness)
        return steepness <= max(3.0 * self.problem.error(self.point), 1e-14 * self.steepest)

    def _is_lost_in_error(self, plan: Plan) -> bool:
        """Tell whether the step promises less than values or differences could show."""
        length = norm(plan.solution.step / self.tangents.size)
        hidden = self.problem.noise(self.point) + self.problem.error(self.point) * length
        return not self.problem.exact and self._promised(plan) <= 0.25 * hidden

    def _is_settled(self, plan: Plan) -> bool:
        """Tell whether the step promises so little that the check should need no more of them."""
        value = self.point.value
        least = min(SETTLED * min(abs(value), self.highest - value), self.setup.ftol)
        return self.finish_early and not self.model.fresh and self._promised(plan) <= least

    def _promised(self, plan: Plan) -> float:
        """Return about the gain of the step, from the curvature and the slope, which may differ in sign."""
        return 0.25 * (squared(plan.solution.whitened) + abs(float(self.gradient @ plan.solution.step)))

    def _is_coarse(self) -> bool:
        """Tell whether differences are worth refining before the check is asked."""
        return self.problem.exact or self.problem.blurred(self.setup.tolerance)

    def _shorten(self, step: Array, share: float) -> bool:
        """Ask for a step of this share of the last. A wild trial is no parabola, and asks too much."""
        share = max(share, SHORT**2 * longest(self.tangents, step))
        self.radius = min(self.radius, share * self.tangents.length(step))
        return self._stiffen(share)

    def _stiffen(self, share: float) -> bool:
        """Raise the lowest curvatures of the model, so that steps along them shrink to this share."""
        if self.stiffenings == MAX_STIFFENINGS:
            return False
        self.stiffenings += 1
        if self.model.fresh:
            self.model.factor.rescale(math.sqrt(share))
        else:
            axes, lengths, _ = np.linalg.svd(self.model.factor.basis)
            self.model.adopt(axes * np.minimum(lengths, math.sqrt(share) * lengths[0]), _NONE)
        return True

    def _search(self, plan: Plan, arc: Arc, line: Line) -> bool:
        self.setup.counts["searches"] += 1
        t = run_search(self.setup, line)
        while t > line.resolution and not self._is_smooth(arc.at(t)):
            t *= 0.5
        if t < SHORT and self._adopt_facets(arc.at(arc.end), stuck=t <= line.resolution):
            return True
        if t <= line.resolution:
            return False
        before, crawls = self.tangents, self.crawls
        short = t < SHORT * longest(before, plan.solution.step)
        self._move(arc.at(t))
        self._learn(plan, before)
        self.crawls = crawls + 1 if short else 0
        if self.crawls:
            self.radius = GROWTH * self.tangents.length(self.point.x - before.point.x)
        if self.crawls >= MAX_CRAWLS:  # negative curvature, damped time after time, has ruined the model
            self._reset()
        return True

    def _adopt_facets(self, trial: Point, stuck: bool) -> bool:
        """If a kink has spoilt this trial, begin again with facets. The model took kinks for curvature."""
        if adopted := self.cutter.adopt(self.point, trial.x, stuck):
            self._move(self.point)
            self._reset()
        return adopted

    def _is_smooth(self, point: Point) -> bool:
        return finite(self.problem.gradient(point)) and finite(self.problem.jacobian(point))

    def _move(self, point: Point) -> None:
        self.problem.constraints.reach(self.problem.to_user(point.x))
        self.cutter.review(point)
        self.cutter.cut(point, point.x)
        self.point, self.tangents = point, Tangents(self.problem, point)
        self.stiffenings, self.crawls, self.radius = 0, 0, math.inf
        self.highest = max(self.highest, point.value)
        self.penalty.follow(self.tangents)

    def _learn(self, plan: Plan, before: Tangents) -> None:
        """Update the model with fitted multipliers: the model's own grow with its curvature, and feed it."""
        tangents, gradient = self.tangents, self.problem.gradient(self.point)
        s = self.point.x - before.point.x
        tangents.hold(carried(tangents, *self.held))
        multipliers = tangents.fit(gradient)[: self.problem.nonlinear]
        turn = tangents.jacobian - before.jacobian
        y = gradient - self.gradient - multipliers @ turn
        if norm(s):
            self.bends.follow(before, tangents)
            if (whitened := _whitened(self.model.factor.basis, s)) is None:
                self._reset()
                return
            ends = before.point, self.point
            f0, f1 = (end.value - float(multipliers @ self.problem.residuals(end)) for end in ends)
            g1 = gradient - multipliers @ tangents.jacobian
            secant = Secant(f0, f1, g1 - y, g1, self.problem.noise(self.point))
            self.model.learn(attrs.evolve(plan.solution, step=s, whitened=whitened), 1.0, y, secant)

    def _refine_derivatives(self) -> bool:
        """Estimate the derivatives more accurately, if that is possible."""
        if not self.problem.refine(self.point):
            return False
        self._move(self.point)
        self.impasse = None
        return True

    def _recover(self) -> bool:
        if self._refine_derivatives():
            return True
        if self.model.fresh:
            return self.distance > NEGLIGIBLE and self._restore()
        self.setup.counts["restarts"] += 1
        self._reset()
        return True

    def _restore(self) -> bool:
        """Move nearer to the constraints, to a point where f is defined too."""
        if self.distance and not self._at_impasse():
            for nearer in restore(self.problem, self.point, self.penalty.weights):
                if self._is_smooth(point := evaluated_inside(self.problem, nearer, self.point)):
                    self.setup.counts["restorations"] += 1
                    self.penalty.justify(self.point, point)
                    self._move(point)
                    if self.model.fresh:
                        self._reset()
                    return True
            self.impasse = self.problem.residuals(self.point)
        return False
