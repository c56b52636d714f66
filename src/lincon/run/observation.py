"""Measure an iterate that a scheme has reported. Nothing here changes the state of the run."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from lincon.check.evidence import Evidence
from lincon.check.residual import Residual, kkt_residual, violation
from lincon.check.tolerance import SHARE, most_conceded, worth_of
from lincon.linalg.arrays import NO_INDICES, Array, Indices, frozen, peak
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.start import FEASIBLE
from lincon.problem.sampling.limits import LAST_DIGITS
from lincon.run.landing import pressed, pressed_residuals
from lincon.strategies.convergence.iterate import Iterate, WorkingSets
from lincon.task.report import Report

LONGEST_LOCAL_STEP = 1e-2
"""Only a step of at most this relative length says anything about the curvature at its end."""

VIOLATION_WEIGHT = 1e3
"""A violation counts this many times as much as a KKT residual, so that no test fires before it is gone."""


class Curvatures(NamedTuple):
    """The curvature `|sᵀy| / ‖s / size‖²` along recent steps, which the KKT residual is compared with.

    Attributes:
        nearby: That near the iterate, or 0 if it is not known.
        last: That along the last step.
        greatest: The greatest along any long step of the run.
    """

    nearby: float = 0.0
    last: float = 0.0
    greatest: float = 0.0


class Observation(NamedTuple):
    """A report, and what the loop has measured of it.

    Attributes:
        iterate: What the stopping test and the user see.
        residual: The KKT residual, if the report came with multipliers.
        active: The constraints of the working set that are tight.
        given: The report as it came. That of an interior method has multipliers for all constraints.
    """

    report: Report
    iterate: Iterate
    residual: Residual | None
    curvatures: Curvatures
    active: Indices
    given: Report

    def certificate(self) -> Residual | None:
        """Return the residual with all those multipliers. Their duality gap bounds the gain most closely."""
        given = self.given
        if not (given.is_interior and given.point.problem.is_large) or given.multipliers is None:
            return None
        counts = given.point.tight.copy()
        counts[given.working] = True
        return kkt_residual(
            given.point, given.working, given.multipliers, given.nonlinear_multipliers, counts
        )


def observe(
    report: Report,
    previous: Observation | None,
    last: Observation | None,
    evidence: Evidence,
    number: int,
    elapsed: float,
) -> Observation:
    """Measure a report.

    Args:
        report: The scheme's report.
        previous: Its last one, or None if this is its first, and so follows no step.
        last: The last of the whole run.
        evidence: What the run has seen before.
        number: That of the iteration.
        elapsed: The seconds since the run began.
    """
    given = report
    point = report.point
    problem = point.problem
    x = frozen(problem.space.to_user(point.x))
    length = math.nan
    decrease = math.nan
    curvatures = Curvatures(greatest=last.curvatures.greatest if last else 0.0)
    if previous is not None:
        length = peak((x - previous.iterate.x) / problem.space.to_user(point.size))
        decrease = previous.iterate.fun - point.value
        curvatures = previous.curvatures
    distance = violation(point)

    residual = None
    optimality = math.nan
    if report.multipliers is not None:
        if previous is not None and length > 0.0 and not previous.report.point.is_guessed:
            curvatures = _with_step(curvatures, previous.report.point, point, length)
        report, residual, complementarity = _kkt_errors(report, report.multipliers, curvatures.nearby)
        stationarity = residual.optimality(curvatures.nearby)
        infeasibility = max(_weighted_violation(point, distance), _weighted_gap(residual, evidence))
        optimality = max(stationarity, infeasibility, complementarity)

    active = report.working[point.tight[report.working]]
    iterate = Iterate(
        x=x,
        fun=point.value,
        jac=None if residual is None else frozen(point.gradient / problem.scale),
        nit=number,
        nfev=problem.objective.nfev,
        njev=problem.objective.njev,
        optimality=optimality,
        violation=distance,
        step=length,
        decrease=decrease,
        settled=report.settled and distance <= FEASIBLE,
        elapsed=elapsed,
        working=WorkingSets(problem.constraints.labels, active, last.active if last else NO_INDICES),
    )
    return Observation(report, iterate, residual, curvatures, active, given)


def _with_step(curvatures: Curvatures, before: Point, point: Point, length: float) -> Curvatures:
    """Take in a step. Of two the lesser curvature counts, since one may have run along a stiff direction."""
    s = point.x - before.x
    y = point.gradient - before.gradient
    relative = s / point.size
    squared = float(relative @ relative)
    error = (point.error + before.error) * math.sqrt(squared)
    curvature = max(abs(float(s @ y)) - error, 0.0) / squared if squared else 0.0
    if length > LONGEST_LOCAL_STEP:
        return Curvatures(0.0, curvature, max(curvatures.greatest, curvature))
    # Short steps across a kink show any curvature at all, so a long one must have seen as much.
    nearby = min(curvatures.last, curvature, curvatures.greatest or math.inf)
    return Curvatures(nearby, curvature, curvatures.greatest)


def _kkt_errors(report: Report, multipliers: Array, curvature: float) -> tuple[Report, Residual, float]:
    """Return the report with the multipliers that count, its KKT residual, and its error of complementarity.

    An interior method has multipliers for all constraints. Those count that it is closing in on.
    """
    point = report.point
    if not report.is_interior:
        return report, kkt_residual(point, report.working, multipliers, report.nonlinear_multipliers), 0.0
    is_pressed, largest_slack = pressed(report, multipliers, curvature)
    nonlinear = pressed_residuals(report, curvature)
    residual = kkt_residual(point, report.working, multipliers, nonlinear, is_pressed)
    complementarity = max(largest_slack, _weighted_duality_gap(report, multipliers))
    counts = is_pressed[report.working]
    report = attrs.evolve(
        report,
        working=report.working[counts],
        multipliers=multipliers[counts],
        nonlinear_multipliers=nonlinear,
    )
    return report, residual, complementarity


def _weighted_duality_gap(report: Report, multipliers: Array) -> float:
    """Return a term of `optimality` for an interior method's duality gap, `Σ λᵢ slackᵢ`.

    It is needed only where |f| is so large that the check's tolerance is its cap, `most_conceded`. It equals
    `SHARE`, the usual tolerance of a stopping test, when the gap is a quarter of that cap.
    """
    point = report.point
    most = most_conceded(abs(point.value))
    if SHARE * abs(point.value) <= most:
        return 0.0
    is_inequality = ~point.problem.polytope.equality[report.working]
    gap = float(np.abs(multipliers * point.slack[report.working]) @ is_inequality)
    return SHARE * min(4.0 * gap / most, VIOLATION_WEIGHT)


def _weighted_violation(point: Point, distance: float) -> float:
    """Weigh the relative distance from the constraints."""
    if distance > FEASIBLE:
        return VIOLATION_WEIGHT * distance
    # An equality with large terms can be near in distance, yet be violated by much. A step mends that.
    if point.problem.is_nonlinear and peak(point.violations) > 100.0 * FEASIBLE:
        return min(1e6 * distance, VIOLATION_WEIGHT * FEASIBLE)
    return distance


def _weighted_gap(residual: Residual, evidence: Evidence) -> float:
    """Return a term of `optimality` that keeps a stopping test from firing while `Σ |λᵢ cᵢ|` is too large.

    The check fails a point where that gap of the nonlinear constraints exceeds about `SHARE * worth`. So the
    term is 0 up to 0.3 of that, and `VIOLATION_WEIGHT * gap / worth` beyond.
    """
    if not (residual.gap and evidence.visits):
        return 0.0
    value = residual.point.value
    drop = evidence.drop(value)
    worth = max(worth_of(value, drop), LAST_DIGITS / SHARE * drop, residual.gap)
    worth = min(worth, most_conceded(abs(value)) / SHARE)
    return VIOLATION_WEIGHT * residual.gap / worth if residual.gap > 0.3 * SHARE * worth else 0.0


def slopes_met(observation: Observation, previous: Observation | None) -> list[Array]:
    """Return the slopes that an iterate shows, in the user's variables. No saddle is sought along them."""
    point = observation.report.point
    problem = point.problem
    iterate = observation.iterate
    if observation.residual is None or point.is_guessed:
        if previous is None or not iterate.step > 0.0:
            return []
        # Without a gradient, a move stands in for the slope that caused it.
        rate = iterate.decrease / iterate.step**2
        return [rate * (iterate.x - previous.iterate.x) / problem.space.to_user(point.size) ** 2]

    slopes = [observation.residual.vector / problem.scale]
    if problem.fit and previous is not None:
        # If f is symmetric along d, then J d = 0 at every iterate. So a direction with r(a)·J(b) d ≠ 0 for
        # two iterates a and b is not one of symmetry.
        before = previous.report.point
        slopes.append(point.fit_residuals @ before.fit_jacobian / problem.scale)
        slopes.append(before.fit_residuals @ point.fit_jacobian / problem.scale)
    return slopes
