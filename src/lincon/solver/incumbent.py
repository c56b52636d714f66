"""Choose the point and the status that a run ends with."""

import math

import attrs

from lincon.check.finding import Kind
from lincon.check.verdict import Verdict
from lincon.linalg.arrays import Array, peak
from lincon.problem.objective import Objective
from lincon.sampling.point import Point
from lincon.sampling.start import FEASIBLE
from lincon.solver.monitor import Monitor
from lincon.solver.result import Outcome, list_limits
from lincon.solver.status import Status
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
    Kind.EDGE: "The objective is not finite beside the point. State that limit as a bound or a constraint",
    Kind.JUMP: "The objective has a jump beside the point",
    Kind.UNDECIDED: (
        "The gradient promises a gain that no step finds: it may be inexact, or the problem ill-conditioned. "
        "Solve again from here, or accept less with tol"
    ),
    Kind.SPENT: "The check's budget ran out before it could decide. Solve again from here",
    Kind.INEXACT_GRADIENT: "The gradient is too inexact to show that. Leave out jac",
    Kind.ORIGIN: "The objective is lower where the smallest variables are 0",
    Kind.VIOLATED: "It misses a linear constraint by much beside that row's own terms. State x_scale",
}


class Incumbent:
    """Knows the last point of a run and the best one."""

    def __init__(self, objective: Objective, monitor: Monitor, x0: Array) -> None:
        self._objective, self._monitor = objective, monitor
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
        problem, point, met = self._monitor.problem, self._monitor.step.point, state.violation <= FEASIBLE
        miss = 0.0 if met else max(peak(problem.misses(point)), problem.polytope.violation(point.x))
        if self._nearest is None or (miss, state.fun) <= self._nearest[0]:
            self._nearest = (miss, state.fun), self.last(Status.STOPPED)
            if met:
                problem.check_bounded(point)

    def last(self, status: Status, detail: str = "") -> Outcome:
        """Return the outcome at the last iterate."""
        monitor, step, state = self._monitor, self._monitor.step, self._monitor.state
        assert step is not None
        assert state is not None
        known = monitor.problem, monitor.residual, state.optimality
        return Outcome(
            status, state.x, state.fun, detail, *known, residuals=monitor.problem.known(step.point).residuals
        )

    def best(self, status: Status, detail: str = "", verdict: Verdict | None = None) -> Outcome:
        """Return the outcome at the best point so far."""
        monitor, best = self._monitor, self._objective.best
        if self._nearest is not None:
            return attrs.evolve(self._nearest[1], status=status, detail=detail)
        if best is None:
            return Outcome(status, self._start, detail=detail)
        if monitor.step is None or best[0] < monitor.step.point.value:
            problem, gain = (
                monitor.problem if monitor.step else None,
                verdict.finding.gain if verdict else math.nan,
            )
            return Outcome(status, best[1], best[0], detail, problem, gain=gain)
        return self._judged(verdict, status, detail) if verdict else self.last(status, detail)

    def undefined(self, start: Point) -> Outcome:
        """Return the outcome of a run that found no start with finite values."""
        objective = self._objective
        culprits = ["The gradient"] if objective.has_gradient else ["The objective, beside the point,"]
        culprits += ["a constraint"] * bool(objective.constraints.nonlinear_rows.size)
        return self.best(
            Status.UNDEFINED, "The objective" if start.value == math.inf else " or ".join(culprits)
        )

    def conclude(self, verdict: Verdict, stopped_by: str) -> Outcome:
        """Return the outcome of a run whose last point has been checked.

        Args:
            verdict: What the check found.
            stopped_by: The stopping tests that ended the run early, or "".
        """
        kind, objective = verdict.finding.kind, self._objective
        if kind is Kind.MINIMUM:
            caveat = ", as far as the noise in the objective allows" if verdict.noise_limited else ""
            caveat += ", by differences, because jac was found to be inexact" * objective.gradient_is_aside
            return self._judged(verdict, Status.SUCCESS, caveat)
        if kind in _STATIONARY and not objective.guarded:
            return self._judged(verdict, _STATIONARY[kind], "Start elsewhere, or use method='auto'")
        if kind in _STATIONARY:
            return self.best(_STATIONARY[kind], "This is a lower point beside it: go on from here", verdict)
        if kind in _CULPRITS:
            return self.best(Status.WRONG_GRADIENT, _CULPRITS[kind], verdict)
        if kind is Kind.UNMET:
            return self._unmet(verdict)
        if objective.fell_to_minus_infinity:
            return self.best(Status.UNBOUNDED, ", and has returned -inf")
        if stopped_by:
            return self._judged(verdict, Status.STOPPED, stopped_by)
        far = peak(self.best(Status.STALLED).x) > FAR * max(1.0, peak(self._start))
        if self._always_feasible and far and 0.0 < -0.1 * self._lowest <= verdict.finding.gain:
            return self.best(Status.UNBOUNDED, " as far as it could be followed")
        return self.best(Status.STALLED, _OBSTACLES[kind], verdict)

    def _unmet(self, verdict: Verdict) -> Outcome:
        outcome = self.best(Status.EQUALITIES_UNMET, verdict=verdict)
        constraints = self._objective.constraints
        if outcome.residuals is None:
            return outcome
        misses = abs(constraints.misses(outcome.residuals))
        missed = misses > FEASIBLE * peak(misses)
        if constraints.equal[missed].all():
            return outcome
        names = list_limits(constraints.labels(constraints.nonlinear_sides[missed]))
        return attrs.evolve(outcome, status=Status.INEQUALITIES_UNMET, detail=names)

    @property
    def _lowest(self) -> float:
        return math.inf if self._objective.best is None else self._objective.best[0]

    def _judged(self, verdict: Verdict, status: Status, detail: str) -> Outcome:
        outcome = attrs.evolve(self.last(status, detail), gain=verdict.finding.gain)
        if verdict.residual is None:
            return outcome
        optimality = verdict.residual.optimality(max(self._monitor.curvature, verdict.finding.curvature))
        return attrs.evolve(outcome, residual=verdict.residual, optimality=optimality)
