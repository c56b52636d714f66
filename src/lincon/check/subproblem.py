"""The feasible steps from a point, and the minimum over them of a quadratic model.

Every model here has the Hessian `diag(lengths)⁻² + rows.T @ rows`.
"""

import math
from copy import copy
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lincon.linalg.arrays import LEAST_EIGENVALUE, NO_INDICES, Array, Indices, Mask, finite, peak, squared
from lincon.linalg.interior.factors import crowded
from lincon.linalg.interior.newton import Hessian, split_hessian
from lincon.linalg.interior.program import Program
from lincon.linalg.interior.size import system_of
from lincon.linalg.matrices import column_lengths, scaled_columns
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import Polytope
from lincon.linalg.quadratic import TOLERATED, solve_quadratic
from lincon.problem.sampling.limits import LAST_DIGITS

FAIR = 0.1
"""A step that gains this share of the bound on the gain is as good as the model's minimiser."""


class Minimiser(NamedTuple):
    """The best step by a model, and the model's decrease there: inf if it could not be found."""

    step: Array
    gain: float


class Subproblem:
    """The dense form, which solves each quadratic program exactly.

    Attributes:
        slack: The distances to the constraints, which are 0 within rounding.
        signed: Multipliers of the bounds and rows: positive on a lower side, negative on an upper.
        working: The constraints that the last minimiser lay on.
    """

    def __init__(self, polytope: Polytope, x: Array, size: Array, signed: Array, working: Indices) -> None:
        self.polytope = polytope
        self.signed = signed
        self.working = working
        self._size = size
        slack = polytope.slack(x)
        rounding = polytope.terms(x) * LAST_DIGITS
        rounding.reshape(2, -1)[:, : x.size] = 0.0
        self.slack = np.where((slack > rounding) & ~polytope.equality, slack, 0.0)

    def afresh(self) -> "Subproblem":
        """Return a copy that has no working set to begin from."""
        fresh = copy(self)
        fresh.working = NO_INDICES
        return fresh

    def max_step(self, step: Array) -> float:
        """Return the largest feasible multiple of a step. A rate that is only rounding bars nothing."""
        rates = self.polytope.rates(step)
        closing = rates < -self._rounding(step)
        return float((self.slack[closing] / np.abs(rates[closing])).min(initial=math.inf))

    @property
    def reached(self) -> Mask:
        """The bounds and rows that the point is on, on either side."""
        return np.asarray((self.slack == 0.0).reshape(2, -1).any(axis=0))

    def barring(self, step: Array) -> Mask:
        """Return the bounds and rows that the point is on, and that a step would cross."""
        crossed = (self.slack == 0.0) & (self.polytope.rates(step) < -self._rounding(step))
        return np.asarray(crossed.reshape(2, -1).any(axis=0))

    def nearest_on_cone(self, step: Array, lengths: Array, held: Mask) -> Array:
        """Return the nearest step that crosses no limit that the point is on, and stays on the `held`."""
        cone = copy(self)
        stays = np.tile(held & self.reached, 2)
        cone.slack = np.where(stays | (self.slack == 0.0), 0.0, np.inf)
        cone.signed = np.zeros(self.signed.size)
        cone.working = self.working[stays[self.working]]
        if not cone.barring(step).any():
            return step
        return cone.minimise(-step / lengths**2, lengths, np.zeros((0, step.size)), TOLERATED).step

    def _rounding(self, step: Array) -> Array:
        return TOLERATED * self.polytope.terms(step)

    def bound(self, gradient: Array, lengths: Array, rows: Array, signed: Array | None = None) -> float:
        """Return a bound on the gain, in O(n k²). By duality, any multipliers of the right sign give one."""
        signed = self.signed if signed is None else signed
        n = gradient.size
        lower_slack, upper_slack = self.slack.reshape(2, -1)
        slack = np.where(signed > 0.0, lower_slack, upper_slack)
        # A multiplier λ adds |λ| slack to the bound. Left out, it adds about (λ reach)². Take the cheaper.
        reach = self.polytope.terms(lengths)[: signed.size]
        signed = np.where(slack <= np.abs(signed) * reach**2, signed, 0.0)
        rest = gradient - signed[:n] - self.polytope.combine_rows(signed[n:])
        # Unconstrained, the gradient `rest` gains ½ restᵀB⁻¹rest = min over c of ½‖c‖² + ½‖L (rest − Wc)‖²,
        # with L = diag(lengths) and W = rowsᵀ. That is ½ R[k, k]² in the QR factors of [L W, L rest; I, 0].
        k = len(rows)
        system = np.eye(n + k, k + 1, -n, order="F")
        system[:n, :k] = (rows * lengths).T
        system[:n, k] = rest * lengths
        gain = 0.5 * squared(lapack.dgeqrf(system, overwrite_a=1)[0][k, k:])
        return gain + float(np.abs(signed) @ np.where(signed != 0.0, slack, 0.0))

    def minimise(self, gradient: Array, lengths: Array, rows: Array, enough: float) -> Minimiser:
        """Minimise a model. A gain below `enough` need not be found exactly."""
        # Violations are judged in these units. In `lengths`, a variable that f ignores would swamp its rows.
        units = np.minimum(lengths * math.sqrt(enough), self._size)
        scaled, slack, _ = self._rescaled(units)
        factor = MetricFactor(scaled, (lengths / units)[:, None] * whitening(rows * lengths))
        factor.add_together(scaled.equalities)
        factor.add_together(self.working[~scaled.equality[self.working]])
        solution = solve_quadratic(factor, gradient * units, slack, 1.0)
        if not (solution.solved and finite(solution.step)):
            return self._by_interior_steps(gradient, lengths, rows, enough)
        self.working = factor.working.copy()
        gain = 0.5 * squared(solution.whitened) + float(np.abs(solution.multipliers) @ slack[self.working])
        return Minimiser(self._within_bounds(solution.step * units), gain)

    def _by_interior_steps(self, gradient: Array, lengths: Array, rows: Array, enough: float) -> Minimiser:
        """Do without dense factors. The gain is a bound by duality, so no error makes it too low."""
        scaled, slack, divisor = self._rescaled(lengths)
        hessian = _hessian(np.ones(lengths.size), rows * lengths)
        program = Program(scaled, slack, hessian, gradient * lengths, math.sqrt(enough))
        found = program.solve(self.working, self.signed * divisor)
        self.working = found.working
        gain = self.bound(gradient, lengths, rows, found.signed / divisor)
        step = self._within_bounds(found.step * lengths) if found.solved else np.zeros(lengths.size)
        return Minimiser(step, gain if gain < math.inf else math.inf)

    def face_step(self, gradient: Array, lengths: Array, rows: Array, enough: float) -> Array:
        """Return a step that suits a model, and need not leave any constraint."""
        return self.minimise(gradient, lengths, rows, enough).step

    def _rescaled(self, lengths: Array) -> tuple[Polytope, Array, Array]:
        scaled = self.polytope.rescaled(lengths)
        divisor = np.concatenate([lengths, scaled.lengths])
        return scaled, self.slack / np.concatenate((divisor, divisor)), divisor

    def _within_bounds(self, step: Array) -> Array:
        """Remove the rounding by which a step crosses a bound, or leaves one that it runs along."""
        below, above = self.slack.reshape(2, -1)[:, : step.size]
        stays = np.zeros(self.polytope.count, dtype=bool)
        stays[self.working[self.slack[self.working] == 0.0] % stays.size] = True
        return np.where(stays[: step.size], 0.0, np.clip(step, -below, above))


class SparseSubproblem(Subproblem):
    """Moves on the face by one sparse factorisation, and solves a quadratic program only where that fails."""

    def _rounding(self, step: Array) -> Array:
        """Sparse factors keep a row only to the rounding of the whole step."""
        return np.repeat([0.0, TOLERATED * peak(step)] * 2, [step.size, self.polytope.m] * 2)

    def minimise(self, gradient: Array, lengths: Array, rows: Array, enough: float) -> Minimiser:
        step, signed, reached = self._on_face(gradient, lengths, rows, enough)
        gain = min(self.bound(gradient, lengths, rows), self.bound(gradient, lengths, rows, signed))
        if gain <= enough or reached >= FAIR * gain:
            return Minimiser(step, gain)
        whole = self._by_interior_steps(gradient, lengths, rows, enough)
        return Minimiser(whole.step if whole.step.any() else step, min(gain, whole.gain))

    def face_step(self, gradient: Array, lengths: Array, rows: Array, enough: float) -> Array:
        return self._on_face(gradient, lengths, rows, enough)[0]

    def minimise_squares(
        self, gradient: Array, lengths: Array, jacobian: Any, rows: Array, enough: float
    ) -> Minimiser:
        """Minimise a model that has the further term `‖jacobian @ step‖² / 2`, with a sparse Jacobian."""
        squares = column_lengths(jacobian) ** 2
        units = (squares + lengths**-2.0) ** -0.5
        scaled, slack, divisor = self._rescaled(units)
        jacobian = scaled_columns(jacobian, units)
        is_long = crowded(jacobian)  # such rows would fill JᵀJ, so they join the part of low rank
        short = jacobian[~is_long]
        normal = split_hessian(sparse.csr_array(short.T @ short))
        if normal is None:
            return Minimiser(np.zeros(units.size), math.inf)
        rows = np.vstack([rows * units, jacobian[is_long].toarray()])
        diagonal = normal.diagonal + (units / lengths) ** 2 + LEAST_EIGENVALUE
        hessian = attrs.evolve(_hessian(units, rows), diagonal=diagonal, couplings=normal.couplings)
        found = Program(scaled, slack, hessian, gradient * units, math.sqrt(enough)).solve(
            self.working, self.signed * divisor
        )
        if not found.solved:
            return Minimiser(np.zeros(units.size), math.inf)
        self.working = found.working
        gain = 0.5 * float(found.step @ hessian.times(found.step)) + float(
            np.abs(found.multipliers) @ slack[found.working]
        )
        return Minimiser(self._within_bounds(found.step * units), gain)

    def _on_face(
        self, gradient: Array, lengths: Array, rows: Array, budget: float
    ) -> tuple[Array, Array, float]:
        """Return a feasible step that keeps the tight constraints, its multipliers, and the model's gain.

        Among many constraints some are always near. Weights of `budget / slack²` keep the step clear of them.
        """
        polytope = self.polytope
        n = gradient.size
        held = self.slack == 0.0
        hessian = _hessian(lengths, rows)
        weights = np.where(held, np.inf, budget / self.slack**2).reshape(2, -1).sum(axis=0)
        newton = system_of(polytope).factorise(hessian, weights)
        if newton is None:
            return np.zeros(n), self.signed, 0.0
        row_multipliers = self.signed[n:]
        slopes = np.concatenate([gradient - polytope.combine_rows(row_multipliers), row_multipliers]) * (
            weights < np.inf
        )
        change, more = newton.step(slopes, np.zeros(polytope.m))
        del newton, weights  # they hold as many vectors as the model does
        step = change[:n]
        image = hessian.times(change[:n])
        signed = np.concatenate(
            [gradient + image - polytope.combine_rows(row_multipliers + more), row_multipliers + more]
        )
        t = min(self.max_step(step), 1.0) if finite(change) else 0.0
        return np.nan_to_num(t * step), signed, -t * float(slopes @ change + 0.5 * t * step @ image)


def _hessian(lengths: Array, rows: Array) -> Hessian:
    return Hessian(lengths**-2.0, None, *((rows, -np.eye(len(rows))) if rows.size else ()))


def whitening(rows: Array) -> Array:
    """Return a J with `J @ J.T` the inverse of `I + rows.T @ rows`, however large the rows are."""
    if not (rows.size and finite(rows)):
        return np.eye(rows.shape[1])
    _, values, axes, _ = lapack.dgesvd(rows)
    axes[: values.size] /= np.hypot(1.0, values)[:, None]
    return np.asarray(axes.T, dtype=float)
