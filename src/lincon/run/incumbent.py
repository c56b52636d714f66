"""Choose the point and the status that a run ends with."""

import math

import attrs

from lincon.check.finding import Finding, Kind
from lincon.check.residual import distances
from lincon.linalg.arrays import Array, peak
from lincon.problem.fit import FitObjective
from lincon.problem.halts import Unbounded
from lincon.problem.objective import Objective
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.start import FEASIBLE
from lincon.problem.sampling.tangents import RESTORED, restored
from lincon.result.result import Outcome, list_limits
from lincon.result.status import Status
from lincon.run.monitor import Monitor
from lincon.strategies.convergence.iterate import Iterate

FAR = 1e9
"""A run that stalls this many times further out than its start, with much left to gain, is unbounded."""

_STATIONARY = {Kind.SADDLE: Status.SADDLE, Kind.MAXIMUM: Status.MAXIMUM}
_CULPRITS = {Kind.WRONG_GRADIENT: "The gradient", Kind.WRONG_JACOBIAN: "A constraint's Jacobian"}
_OBSTACLES = {
    Kind.SLOPE: "The check found a lower point, but the method does not get on from such points",
    Kind.KINK: (
        "The objective has a kink here, as abs and max do. The point may well be the minimum, but only a "
        "smooth form can show that: turn them into extra variables and linear constraints"
    ),
    Kind.TIP: (
        "The objective has a kink here, the tip of a cone, as where a norm reaches 0. The point may well be "
        "the minimum, but only a smooth form can show that: minimise the square of the norm"
    ),
    Kind.EDGE: (
        "The objective is not finite beside the point, or a constraint is not. State that limit as a bound "
        "or a constraint"
    ),
    Kind.JUMP: "The objective has a jump beside the point",
    Kind.NOISE: (
        "The objective's noise is as large as its own changes here. Average several runs in each call, or "
        "fix the seed of its random numbers"
    ),
    Kind.UNDECIDED: (
        "The gradient promises a gain that no step finds: it may be inexact, or the problem ill-conditioned. "
        "Solve again from here, or accept less with tol"
    ),
    Kind.SPENT: "The check's budget ran out before it could decide. Solve again from here",
    Kind.INEXACT_GRADIENT: "The gradient is too inexact to show that. Leave out jac",
    Kind.ORIGIN: "The objective is lower where the smallest variables are 0",
    Kind.UNMET: "It misses constraints that may well be within reach. Go on from here, or start elsewhere",
    Kind.VIOLATED: "It misses a linear constraint by much beside that row's own terms. State x_scale",
}


class Incumbent:
    """Knows the last point of a run and the best one."""

    def __init__(self, objective: Objective, monitor: Monitor, x0: Array) -> None:
        self._objective = objective
        self._monitor = monitor
        self.begin(x0)

    def begin(self, x: Array) -> None:
        """Note where a method starts."""
        self._start = x
        self._nearest: tuple[tuple[float, float], Outcome] | None = None

    @property
    def _always_feasible(self) -> bool:
        return self._objective.guarded and not self._objective.constraints.nonlinear_rows.size

    def enter(self, state: Iterate) -> None:
        """Rank an iterate, where the lowest value alone does not make the best point."""
        if self._always_feasible or self._monitor.step is None:
            return
        problem = self._monitor.problem
        point = self._monitor.step.point
        met = state.violation <= FEASIBLE
        miss = 0.0 if met else max(peak(problem.misses(point)), problem.polytope.violation(point.x))
        if self._nearest is None or (miss, state.fun) <= self._nearest[0]:
            self._nearest = (miss, state.fun), self.last(Status.STOPPED)
        if problem.has_run_off(point) and (met or self._objective.guarded):
            feasible = point if met else restored(problem, point.x, FEASIBLE / RESTORED)
            if (
                feasible is not None
                and feasible.value <= self._nearest[0][1]
                and problem.has_run_off(feasible)
            ):
                raise Unbounded

    def last(self, status: Status, detail: str = "") -> Outcome:
        """Return the outcome at the last iterate."""
        monitor = self._monitor
        (step, state) = self._monitor.latest
        known = monitor.problem, monitor.residual, state.optimality
        return Outcome(
            status, state.x, state.fun, detail, *known, residuals=monitor.problem.known(step.point).residuals
        )

    def best(self, status: Status, detail: str = "", finding: Finding | None = None) -> Outcome:
        """Return the outcome at the best point so far."""
        monitor, best = self._monitor, self._objective.best
        if self._nearest is not None:
            return attrs.evolve(self._nearest[1], status=status, detail=detail)
        if best is None:
            return Outcome(status, self._start, detail=detail)
        if monitor.step is None or best[0] < monitor.step.point.value:
            problem = monitor.problem if monitor.step else None
            gain = finding.gain if finding else math.nan
            return Outcome(status, best[1], best[0], detail, problem, gain=gain)
        return self._judged(finding, status, detail) if finding else self.last(status, detail)

    def undefined(self, start: Point) -> Outcome:
        """Return the outcome of a run that found no start with finite values."""
        objective = self._objective
        culprits = ["The gradient"] if objective.has_gradient else ["The objective, beside the point,"]
        culprits += ["a constraint"] * bool(objective.constraints.nonlinear_rows.size)
        whole = "A residual" if isinstance(objective, FitObjective) else "The objective"
        return self.best(Status.UNDEFINED, whole if start.value == math.inf else " or ".join(culprits))

    def conclude(self, finding: Finding, stopped_by: str) -> Outcome:
        """Return the outcome of a run whose last point has been checked.

        Args:
            finding: What the check found.
            stopped_by: The stopping tests that ended the run early, or "".
        """
        kind, objective = finding.kind, self._objective
        if kind is Kind.MINIMUM:
            caveat = ", as far as the noise in the objective allows" if finding.noise_limited else ""
            caveat += ", by differences, because jac was found to be inexact" * objective.gradient_is_aside
            return self._judged(finding, Status.SUCCESS, caveat)
        if kind in _STATIONARY and not objective.guarded:
            return self._judged(finding, _STATIONARY[kind], "Start elsewhere, or use method='auto'")
        if kind in _STATIONARY:
            return self.best(_STATIONARY[kind], "This is a lower point beside it: go on from here", finding)
        if kind in _CULPRITS:
            return self.best(Status.WRONG_GRADIENT, _culprit(finding), finding)
        if kind is Kind.UNREACHABLE and finding.better is not None:
            return self._unmet(finding.better)
        if objective.fell_to_minus_infinity:
            return self.best(Status.UNBOUNDED, ", and has returned -inf")
        if stopped_by:
            return self._judged(finding, Status.STOPPED, stopped_by)
        lowest = self.best(Status.STALLED)
        far = peak(lowest.x) > FAR * max(1.0, peak(self._start))
        if self._always_feasible and far and 0.0 < -0.1 * lowest.fun <= finding.gain:
            return self.best(Status.UNBOUNDED, " as far as it could be followed")
        return self.best(Status.STALLED, _OBSTACLES[kind], finding)

    def _unmet(self, point: Point) -> Outcome:
        """Name the constraints that are missed where their violation is least; unless they once held."""
        problem, constraints = self._monitor.problem, self._objective.constraints
        if self._nearest is not None and not self._nearest[0][0]:
            return self.best(
                Status.STALLED, "From this point, which meets the constraints, the method lost them"
            )
        far = distances(problem, point)
        missed = far >= min(FEASIBLE, far.max())
        status = Status.EQUALITIES_UNMET if constraints.equal[missed].all() else Status.INEQUALITIES_UNMET
        names = list_limits(constraints.labels(constraints.nonlinear_sides[missed]))
        return Outcome(
            status, problem.to_user(point.x), point.value, names, problem, residuals=problem.residuals(point)
        )

    def _judged(self, finding: Finding, status: Status, detail: str) -> Outcome:
        outcome = attrs.evolve(self.last(status, detail), gain=finding.gain, units=finding.units)
        if finding.residual is None:
            return outcome
        optimality = finding.residual.optimality(max(self._monitor.curvature, finding.curvature))
        return attrs.evolve(outcome, residual=finding.residual, optimality=optimality)


def _culprit(finding: Finding) -> str:
    """Name the derivative that is wrong."""
    if finding.variables:
        return f"The Jacobian, in column {list_limits(finding.variables)},"
    return _CULPRITS[finding.kind]
