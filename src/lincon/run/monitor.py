"""Measure each iterate that a scheme reports."""

import math
import time
from collections import deque
from typing import cast

import attrs
import numpy as np

from lincon.check.evidence import Evidence
from lincon.check.residual import Residual, kkt_residual, violation
from lincon.check.tolerance import LAST_DIGITS, SHARE, most_conceded, worth_of
from lincon.linalg.arrays import NO_INDICES, Array, frozen, peak
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.problem.sampling.start import FEASIBLE
from lincon.run.landing import pressed
from lincon.strategies.convergence.iterate import Iterate, WorkingSets
from lincon.task.setup import Step

NEARBY = 1e-2
"""Only a step of at most this relative length says anything about the curvature at its end."""

STRICTER = 1e3
"""The equalities must hold this many times more closely than the tolerance on the residual."""


class Monitor:
    """Turns steps into iterates, and keeps what the final check needs.

    Attributes:
        step: The last step reported.
        residual: Its KKT residual, if it came with multipliers.
        state: Its iterate.
        curvature: How fast the relative gradient has been changing near that step, or 0.
        evidence: What the final check may use of the whole run.
    """

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self.evidence = Evidence()
        self.step: Step | None = None
        self.residual: Residual | None = None
        self.state: Iterate | None = None
        self._broadest = 0.0  # the greatest curvature over a long step
        self._active = NO_INDICES

    @property
    def latest(self) -> tuple[Step, Iterate]:
        """The last step and its iterate, once there is one."""
        return cast("Step", self.step), cast("Iterate", self.state)

    def forget_step(self) -> None:
        """Drop the last step, so that no method goes on from it."""
        self.step = None

    def begin(self, problem: ScaledProblem) -> None:
        """Prepare for a scheme's first step."""
        self.problem = problem
        self.step = None
        self.residual = None
        self._bends = deque([0.0, 0.0], maxlen=2)
        self.curvature = 0.0

    @np.errstate(over="ignore", invalid="ignore")  # an iterate may have run off
    def observe(self, step: Step, counted: bool = True) -> Iterate:
        """Return the iterate for a step. One that is not `counted` keeps the number of the last."""
        problem = self.problem
        point = step.point
        last = self.state
        tight = problem.tight(point.x)
        size = problem.size(point.x)
        x = frozen(problem.to_user(point.x))
        previous = last if self.step else None  # a scheme's first report is no step
        length = peak((x - previous.x) / problem.to_user(size)) if previous else math.nan
        missed = violation(problem, point)
        optimality = math.nan
        gradient = None
        self.residual = None
        if step.multipliers is not None:
            self._measure_curvature(point, size, length)
            held, away = (
                pressed(problem, step, step.multipliers, self.curvature) if step.inside else (tight, 0.0)
            )
            residual = kkt_residual(
                problem, point, step.working, step.multipliers, step.nonlinear_multipliers, held
            )
            if step.inside:
                away = max(away, self._gap(step, step.multipliers))
                kept = held[step.working]
                step = attrs.evolve(step, working=step.working[kept], multipliers=step.multipliers[kept])
            unmet = max(self._shortfall(point, missed), self._owed(residual))
            optimality = max(residual.optimality(self.curvature), unmet, away)
            self.residual = residual
            gradient = frozen(problem.gradient(point) / problem.scale)
            self.evidence.slopes.append(residual.vector / problem.scale)
            if problem.fit and self.step:
                self._note_cross_slopes(point, self.step.point)
        elif previous and length > 0.0:  # a move stands in for the slope that caused it
            drop = (previous.fun - point.value) / length**2
            self.evidence.slopes.append(drop * (x - previous.x) / problem.to_user(size) ** 2)
        self.evidence.record(problem, point, sparse_run=problem.large and step.curvature is None)
        before = self._active
        self._active = step.working[tight[step.working]]
        self.step = step
        self.state = Iterate(
            x=x,
            fun=point.value,
            jac=gradient,
            nit=last.nit + counted if last else 0,
            nfev=problem.objective.nfev,
            njev=problem.objective.njev,
            optimality=optimality,
            violation=missed,
            step=length,
            decrease=previous.fun - point.value if previous else math.nan,
            settled=step.settled and missed <= FEASIBLE,
            elapsed=time.perf_counter() - self._began,
            working=WorkingSets(problem.constraints.labels, self._active, before),
        )
        return self.state

    def _note_cross_slopes(self, point: Point, before: Point) -> None:
        """Note `r(a)·J(b)` for the last two iterates of a fit, as slopes that the run has met.

        If f is symmetric along d, then `J d = 0` at every iterate. So a direction in which these are not 0 is
        not one of symmetry, and the search for saddles can skip it.
        """
        problem = self.problem
        for a, b in ((point, before), (before, point)):
            self.evidence.slopes.append(problem.fit_residuals(a) @ problem.fit_jacobian(b) / problem.scale)

    def _gap(self, step: Step, multipliers: Array) -> float:
        """Weigh the gap of an interior method, where f is so large that its usual stop leaves too much."""
        most = most_conceded(abs(step.value))
        if SHARE * abs(step.value) <= most:
            return 0.0
        inequalities = ~self.problem.polytope.equality[step.working]
        gap = float(np.abs(multipliers * self.problem.slack(step.x)[step.working]) @ inequalities)
        return SHARE * min(4.0 * gap / most, STRICTER)

    def _shortfall(self, point: Point, missed: float) -> float:
        """Weigh the distance from the equalities, so that no stopping test fires before they hold."""
        if missed > FEASIBLE:
            return STRICTER * missed
        # An equality with large terms can be near in distance, yet miss by much. A step mends that.
        large = self.problem.nonlinear and peak(self.problem.misses(point)) > 100.0 * FEASIBLE
        return min(1e6 * missed, STRICTER * FEASIBLE) if large else missed

    def _owed(self, residual: Residual) -> float:
        """Weigh what f owes to nonlinear constraints that are not met exactly, if the check would mind."""
        if not (residual.gap and self.evidence.visits):
            return 0.0
        drop = self.evidence.drop(residual.point.value)
        worth = max(worth_of(residual.point.value, drop), LAST_DIGITS / SHARE * drop, residual.gap)
        worth = min(worth, most_conceded(abs(residual.point.value)) / SHARE)
        return STRICTER * residual.gap / worth if residual.gap > 0.3 * SHARE * worth else 0.0

    def _measure_curvature(self, now: Point, size: Array, length: float) -> None:
        """Take the lesser curvature of the last two steps: one alone may have run along a stiff direction."""
        if self.step is None or self.problem.is_guessed(self.step.point) or not length > 0.0:
            return
        before = self.step.point
        s = now.x - before.x
        y = self.problem.gradient(now) - self.problem.gradient(before)
        relative = s / size
        squared = float(relative.dot(relative))
        doubt = (self.problem.error(now) + self.problem.error(before)) * math.sqrt(squared)
        self._bends.append(max(abs(float(s.dot(y))) - doubt, 0.0) / squared if squared else 0.0)
        if length > NEARBY:
            self.curvature = 0.0
            self._broadest = max(self._broadest, self._bends[-1])
        else:  # short steps across a kink show any curvature at all, so long ones must have seen as much
            self.curvature = min(*self._bends, self._broadest or math.inf)
