"""The gain that is left in a fit, from one accurate Jacobian of its residuals.

The Gauss-Newton model leaves nothing to assume about valleys. It lacks only the residuals' own curvature,
which is measured where it keeps a step from gaining what the model promised.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import attrs
import numpy as np

from lincon.check.derivatives import doubt_columns, doubt_derivatives, has_wrong_row, may_be_wrong
from lincon.check.finding import Finding, Kind
from lincon.check.gain import MAX_PROBES, GainEstimate
from lincon.check.local import LocalProblem
from lincon.check.saddles import find_saddle, way_down
from lincon.check.scales import find_origin, fit_tolerance
from lincon.check.secants import Secants
from lincon.check.slopes import GivenSlopes
from lincon.check.subproblem import Minimiser, SparseSubproblem
from lincon.check.tolerance import FEW_PROBES, FitTolerance
from lincon.linalg.arrays import EPS, Array, finite, norm, peak, singular_axes, squared, triangle
from lincon.linalg.matrices import column_lengths, combined_rows, magnitudes
from lincon.problem.evaluation.point import Point
from lincon.problem.sampling.limits import LEAP, SAFETY, STRAIGHT, WILDEST
from lincon.problem.sampling.probe import KnownSlope, Shape

SLIGHT_CURVATURE = 1e-3
"""The share of the model's curvature that the residuals' own may have along a step that counts as linear."""


def judge_fit(local: LocalProblem, tol: float, conceded: float) -> Finding:
    """Return what the check finds at a point of a fit."""
    problem = local.problem
    tolerance = fit_tolerance(local, tol, conceded)
    model = FitGain(local, tolerance)
    if tolerance.value <= tolerance.model_gain or model.is_exact(local.point):
        return Finding(Kind.MINIMUM, local.point.value, units=np.abs(local.x))
    if origin := find_origin(local):
        return origin
    if doubt := doubt_derivatives(local):
        return Finding(doubt)

    if problem.is_large and has_wrong_row(local):
        return Finding(Kind.WRONG_GRADIENT)
    if problem.is_large:  # it has no room for a difference in each column
        finding: Finding | None = model.first_look() or model.run()
    else:
        finding = None if problem.has_gradient and may_be_wrong(local) else model.first_look()
    if finding is None:  # noise or a wrong `jac` may be why
        measured = local.point.measure_jacobian(with_noise=True)
        wrong = doubt_columns(local, measured) if problem.has_gradient else None
        if wrong is not None:
            return wrong
        model = FitGain(local, fit_tolerance(local, tol, conceded))
        finding = model.first_look() or model.run()

    if finding.kind not in (Kind.MINIMUM, Kind.UNDECIDED):
        return finding
    return _off_plateau(local, model) or _saddle(local, model) or finding


def _off_plateau(local: LocalProblem, model: "FitGain") -> Finding | None:
    """Follow each parameter that has no effect here, such as a rate that is far too high, to where it has."""
    for index in np.flatnonzero(model.units() > LEAP**2 * local.size):
        for path in _paths_of(local, int(index)):
            _follow(local, path)
            if local.is_beaten():
                return Finding(Kind.SLOPE, local.fall, local.lowest)
    return None


def _follow(local: LocalProblem, path: Callable[[float], Array]) -> None:
    """Bisect for the first place on a path at which f changes. The local problem notes any fall."""
    same = 0.0
    changed = 1.0
    if abs(local.rise(path(changed))) <= local.tolerance.gain:
        return
    for _ in range(4 * FEW_PROBES):
        if local.is_beaten():
            return
        middle = (same + changed) / 2.0
        if abs(local.rise(path(middle))) <= local.tolerance.gain:
            same = middle
        else:
            changed = middle


def _paths_of(local: LocalProblem, index: int) -> Iterator[Callable[[float], Array]]:
    """Yield feasible paths over [0, 1] that move one parameter: towards 0 by factors, and to either side."""
    none = np.zeros(local.steps.polytope.count, dtype=bool)
    axis = np.arange(local.x.size) == index
    inward = -local.x * axis
    if local.x[index] and local.max_step(inward) >= 1.0:
        yield lambda t: (1.0 - EPS**t) * inward
    for sense in (-1.0, 1.0):
        step = local.steps.nearest_on_cone(sense * local.size * axis, local.size, none)
        max_step = min(local.max_step(step), SAFETY)
        if step.any() and max_step:
            yield partial(np.multiply, max_step * step)


def _saddle(local: LocalProblem, model: "FitGain") -> Finding | None:
    """Return the way down from a saddle, which the Gauss-Newton model cannot show."""
    shrunk = math.sqrt(local.tolerance.height / local.point.value)
    estimate = GainEstimate(local, GivenSlopes(local, shrunk * model.units()))
    return way_down(estimate) if find_saddle(estimate, model.is_linear_along) else None


class FitGain:
    """Takes the Gauss-Newton step, and judges the point by what that promises and what it gains."""

    def __init__(self, local: LocalProblem, tolerance: FitTolerance) -> None:
        problem = local.problem
        assert problem.fit is not None
        self._local = local
        self._tolerance = tolerance
        self._squares = problem.fit.squares
        self._plain, errors = local.point.accurate_fit()
        self._residuals = self._plain.values
        self._jacobian = self._plain.jacobian
        self._gradient = self._squares.slopes(self._residuals, self._jacobian)
        weighted = self._squares.weighted(self._residuals, self._jacobian)
        self._root = weighted if problem.is_large else triangle(weighted)  # R, with RᵀR the model's Hessian
        self._secants = Secants(local.x.size, local.tolerance)
        self._lengths, self._error_rows = self._curvature_of_errors(errors)
        self._held = np.zeros(local.x.size, dtype=bool)  # the variables that are at the edge of the domain

    def is_exact(self, point: Point) -> bool:
        """Tell whether each residual is within the rounding of its own terms, here or very near."""
        terms = self._plain.terms(point.x)
        return bool((np.abs(point.plain_residuals) <= 4.0 * EPS * terms).all())

    def is_linear_along(self, direction: Array) -> bool:
        """Tell from one call whether the residuals' own curvature is slight beside the least of `JᵀJ`."""
        local = self._local
        # With `jac`, the probe that this would spare costs no more than this does.
        if self._squares.loss != "linear" or local.problem.is_nonlinear or local.problem.has_gradient:
            return False
        lengths = self._plain.column_lengths
        if not lengths.all():
            return False
        residual_length = norm(self._residuals)
        # Over a shorter step, the rounding of large terms would pass for curvature.
        change = max(residual_length, SLIGHT_CURVATURE * norm(lengths * local.x))
        step = min(change / norm(lengths * direction), local.max_step(direction)) * direction
        other, rise = local.visit(step)
        if rise == math.inf:
            return False
        step = other.x - local.x
        change = norm(lengths * step)
        departure = norm(other.plain_residuals - self._plain.after(step))
        least = (singular_axes(self._root / lengths)[0][-1] * change) ** 2
        is_slight = 2.0 * residual_length * departure < SLIGHT_CURVATURE * least
        return bool(is_slight and departure < SLIGHT_CURVATURE * change)

    def promise(self) -> Minimiser:
        """Return the best feasible step of the model, and its gain."""
        local = self._local
        enough = self._tolerance.model_gain
        if isinstance(local.steps, SparseSubproblem):
            return local.steps.minimise_squares(
                self._gradient, self._lengths, self._root, self._secants.rows, enough
            )
        rows = np.vstack([self._root, self._error_rows, self._secants.rows])
        return local.steps.minimise(self._gradient, self._lengths, rows, enough)

    def first_look(self) -> Finding | None:
        """Return the finding if the model promises nothing, or if its whole step keeps the promise."""
        local = self._local
        if not finite(self._gradient):
            return self._finding(Kind.EDGE, math.nan)
        if self._is_all_noise():
            return self._finding(Kind.NOISE, math.nan)
        found = self.promise()
        if found.gain <= self._tolerance.model_gain:
            return self._finding(Kind.MINIMUM, found.gain)
        if found.gain <= self._tolerance.gain:
            return self._blind_step(found)
        rise = local.rise(found.step)
        if not (-4.0 * rise > found.gain and local.is_beaten()):
            return None
        if peak(found.step / local.size) < STRAIGHT and self.is_exact(local.lowest):
            local.lowest.borrow_jacobian(local.point)
        finding = self._finding(Kind.SLOPE, found.gain)
        is_linear = abs(found.gain + rise) < found.gain / SAFETY**2
        return attrs.evolve(finding, settled=is_linear)

    def _is_all_noise(self) -> bool:
        """Tell whether noise is as large as the changes of f, over the run and over a step as long as x."""
        local, tolerance = self._local, self._tolerance
        moves = column_lengths(self._root) * local.point.size
        changes = max(squared(moves) / 2.0, tolerance.drop)
        return tolerance.has_real_noise and changes < SAFETY * tolerance.noise

    def _blind_step(self, found: Minimiser) -> Finding:
        """Take a step whose gain the rounding or noise of f hides, for as long as such steps converge."""
        local, evidence = self._local, self._local.evidence
        if 4.0 * found.gain < evidence.promised and not local.problem.is_nonlinear:
            other, rise = local.visit(found.step)
            if rise <= self._tolerance.hidden_gain and not np.array_equal(other.x, local.x):
                evidence.note_promise(found.gain)
                return Finding(Kind.SLOPE, found.gain, other, self.units(), settled=True)
        return self._finding(Kind.MINIMUM, found.gain)

    def run(self) -> Finding:
        """Shorten each step that fails, and add the curvature that made it fail to the model."""
        local, worthless = self._local, self._local.tolerance.gain
        for probes in range(2 * min(local.x.size, MAX_PROBES) + 2 * FEW_PROBES):
            found = self.promise()
            if found.gain <= worthless or (probes >= FEW_PROBES and local.is_beaten()):
                return self._concluded(Kind.MINIMUM, found.gain)
            failed = self._shortest_failure(found)
            if failed is None:
                return self._concluded(Kind.UNDECIDED, found.gain)
            obstacle = self._learn(failed)
            if obstacle is not None:
                return self._concluded(obstacle, found.gain)
        return self._concluded(Kind.SPENT, self.promise().gain)

    def _curvature_of_errors(self, errors: Array) -> tuple[Array, Array]:
        """Return lengths and rows whose curvature keeps a slope within its own error from promising anything.

        The lengths answer for the rounding of the gradient, and the rows for the errors of the Jacobian.
        """
        local = self._local
        # Against the curvature (e / harmless)², a slope e gains harmless² / 2. So n of them gain an eighth
        # of `model_gain`.
        harmless = math.sqrt(self._tolerance.model_gain / (4.0 * local.x.size))
        weights = np.abs(self._squares.derivatives(self._residuals))
        share: Array | float = EPS
        if local.problem.is_large and local.problem.fit:  # which has no rows, so its lengths answer for both
            share = EPS + local.problem.fit.objective.column_errors
        lengths = harmless / (share * combined_rows(weights, magnitudes(self._jacobian)))
        # A variable that the residuals do not depend on moves only to let others move.
        lengths = np.where(lengths < WILDEST**2 * local.size, lengths, local.size / harmless)
        # Rounding lies in the residuals with the largest terms. Noise is taken to lie in all alike.
        terms = self._plain.terms(local.x) + np.abs(self._residuals)
        spread = np.ones(weights.size) if local.problem.noise.residuals else terms
        return lengths, errors * (norm(weights * spread) / (norm(spread) or 1.0) / harmless)

    def _shortest_failure(self, found: Minimiser) -> Array | None:
        """Cut a step by tens until it gains a quarter of what its slope predicts, or that is of no worth.

        Returns:
            The shortest step that gained less; None if the whole step gained enough, or there is no step.
        """
        local = self._local
        slope = max(-float(self._gradient @ found.step), found.gain)
        if not (found.step.any() and slope < math.inf):
            return None
        shortest = min(local.tolerance.gain / slope, 1.0)
        share = 1.0
        failed = None
        while True:
            rise = local.rise(share * found.step)
            if not -4.0 * rise < share * slope:
                return failed
            failed = share * found.step
            if share > shortest:
                share = max(share / SAFETY, shortest)
            elif rise <= SAFETY * local.tolerance.probe_change:
                return failed
            else:  # where the Jacobian is all but singular, even so short a share of the step is far too long
                known = KnownSlope(-share * slope)
                probe = local.probe(failed, 1.0, 1.0, 0.0, known)
                is_at_edge = probe.shape is Shape.UNDEFINED  # of the domain, so that no step shows curvature
                return failed if is_at_edge else probe.length * failed

    def _learn(self, step: Array) -> Kind | None:
        """Add the curvature that the model lacks along a step; or return what keeps it from being known.

        Across a kink, as of a broken line, the slopes jump in a direction normal to it. The model then holds
        further steps to the kink, and they go along it.
        """
        local = self._local
        other, rise = local.visit(step)
        change = self._missing_change(other) if rise < math.inf else np.full(step.size, np.nan)
        if not finite(change):
            return None if self._hold_undefined(step) else Kind.EDGE
        if not change @ step > 0.0:
            return Kind.UNDECIDED
        self._secants.insist(step, change)
        return None

    def _hold_undefined(self, step: Array) -> bool:
        """Hold each variable whose part of a step alone leads to undefined values; tell if there was one."""
        if self._local.problem.is_large:
            return False
        parts = np.diag(step)[~self._held]
        undefined = [self._local.rise(part) == math.inf for part in parts]
        self._held[~self._held] = undefined
        self._lengths = np.where(self._held, np.minimum(self._lengths, EPS * self._local.size), self._lengths)
        return any(undefined)

    def _missing_change(self, other: Point) -> Array:
        """Return the part of the gradient's change that the model does not explain.

        The residuals are taken on their tangents. Off them, the wall of a curved valley would pass for
        curvature along its floor.
        """
        local, slopes = self._local, self._squares.slopes
        step = other.x - local.x
        there = other.accurate_fit()[0].jacobian
        of_residuals = slopes(self._residuals, there - self._jacobian)
        tangent = self._plain.after(step)
        of_loss = slopes(tangent, self._jacobian) - self._gradient - (self._root @ step) @ self._root
        return of_residuals + of_loss + local.constraint_change(other)

    def _concluded(self, kind: Kind, gain: float) -> Finding:
        """Return the finding. A lower point overrules the model, whose gain is on the high side."""
        local = self._local
        if local.is_beaten():
            return self._finding(Kind.SLOPE, max(gain, local.fall))
        if self._held.any():
            return self._finding(Kind.EDGE, math.nan)
        return self._finding(Kind.MINIMUM if gain <= 4.0 * local.tolerance.gain else kind, gain)

    def _finding(self, kind: Kind, gain: float) -> Finding:
        local = self._local
        return Finding(kind, gain, local.lowest if kind is Kind.SLOPE else None, self.units())

    def units(self) -> Array:
        """Return the step of each variable that changes the residuals by their own length."""
        lengths = self._plain.column_lengths
        return np.asarray(np.where(lengths > 0.0, norm(self._residuals) / lengths, np.inf))
