"""The profile of a negative log-likelihood."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from lincon.api.intervals.profile import Profile, Pull, Run, run_of
from lincon.api.intervals.quantities import Quantity
from lincon.compose.solver import as_solver
from lincon.lazy import lazy
from lincon.linalg.arrays import EPS, LEAST_EIGENVALUE, Array, finite, norm, squared
from lincon.problem.evaluation.start import FEASIBLE
from lincon.problem.inputs import read_bounds
from lincon.problem.statement import Problem

NEGLIGIBLE = 2e-4
"""The share of the threshold that a minimum on the profile may leave."""

MOST_HANDED_ON = 200
"""With more variables than this, no dense curvature is handed to the runs."""


class LikelihoodProfile(Profile):
    """The pull is added to the negative log-likelihood."""

    def __init__(self, result: OptimizeResult, level: float) -> None:
        jac = result.source.problem.jac
        self._is_paired = isinstance(jac, bool | np.bool_) and bool(jac)
        self._threshold = 0.5 * float(special.ndtri(0.5 + level / 2.0)) ** 2
        super().__init__(result, float(result.fun), 1.0)

    def threshold(self, quantity: Quantity) -> float:
        return self._threshold

    def _cost(self, x: Array) -> float:
        returned = self._problem.fun(x.copy(), *self._args)
        return float(np.ravel(returned[0] if self._is_paired else returned)[0])

    def _pulled(self, pull: Pull, threshold: float, start: Array) -> Problem:
        """Return the problem with the pull; and with the user's gradient, if that of the pull is known."""
        problem = self._problem
        jac: Any = problem.jac

        def pull_gradient(x: Array) -> Array:
            return 2.0 * threshold * pull.root(x) / pull.width * pull.quantity.gradient

        def value(x: Array) -> float:
            return self._cost(x) + threshold * pull.root(x) ** 2

        def gradient(x: Array) -> Array:
            return np.asarray(np.ravel(jac(x.copy(), *self._args)) + pull_gradient(x))

        def both(x: Array) -> tuple[float, Array]:
            own_value, own_gradient = problem.fun(x.copy(), *self._args)
            return own_value + threshold * pull.root(x) ** 2, np.ravel(own_gradient) + pull_gradient(x)

        pulled = Problem(value, start, bounds=problem.bounds, constraints=problem.constraints)
        if pull.quantity.is_linear and self._is_paired:
            pulled = attrs.evolve(pulled, fun=both, jac=True)
        elif pull.quantity.is_linear and callable(jac):
            pulled = attrs.evolve(pulled, jac=gradient)
        return pulled

    def _run(self, pull: Pull, threshold: float, start: Array, is_near: bool) -> Run:
        """Near the minimum its measured curvature can tell that nothing is left, which spares the check."""
        root = self._root
        may_trust = is_near and root is not None and not _has_active_inequality(self._result)
        is_alone = start.size == 1 and pull.quantity.is_linear  # there is nothing else to vary
        if may_trust and is_alone and self._admits(start):
            return Run(start, self._cost(start) + threshold * pull.root(start) ** 2, is_minimum=True)

        stiffness = math.sqrt(2.0 * threshold) / pull.width
        curvature = None if root is None else _stiffened(root, stiffness * pull.quantity.gradient)
        # The drop stands for the size of f's changes, which a run from so good a start cannot see.
        handover = attrs.evolve(self._result.handover, drop=1.0, curvature=curvature)
        run = as_solver("auto").iterate(
            self._pulled(pull, threshold, start),
            ftol=NEGLIGIBLE * threshold,
            warm_start={"x": self.x, "handover": handover},
        )
        if root is not None and pull.quantity.is_linear:  # any value of it gives a point of the profile
            curvature = _stiffened(root, stiffness / math.sqrt(EPS) * pull.quantity.gradient)
        for iterate in run:
            if not may_trust or curvature is None or iterate.jac is None:
                continue
            is_free = iterate.violation <= FEASIBLE and not _has_active_inequality(iterate)
            if is_free and 0.5 * squared(iterate.jac @ curvature) <= NEGLIGIBLE * threshold:
                return Run(np.array(iterate.x), iterate.fun, is_minimum=True)
        return run_of(run.result())

    def _admits(self, x: Array) -> bool:
        low, high = read_bounds(self._problem.bounds, x.size)
        return not self._result.multipliers.size and bool(((low < x) & (x < high)).all())

    @lazy
    def _root(self) -> Array | None:
        """Columns C with `C @ C.T` equal to the measured inverse Hessian; or None, if that is of no use."""
        if self.x.size > MOST_HANDED_ON:
            return None
        covariance = self._result.hess_inv.todense()
        if not (finite(covariance) and (covariance.diagonal() >= 0.0).all() and covariance.any()):
            return None
        errors = np.sqrt(covariance.diagonal())
        units = np.where(errors > 0.0, errors, 1.0)
        values, axes = np.linalg.eigh(covariance / np.outer(units, units))
        is_seen = values > LEAST_EIGENVALUE * values[-1]
        return np.asarray(units[:, None] * axes[:, is_seen] * np.sqrt(values[is_seen]))


def _stiffened(root: Array, row: Array) -> Array:
    """Return the root of an inverse Hessian after `outer(row, row)` has been added to the Hessian."""
    whitened = row @ root
    length = math.hypot(1.0, norm(whitened))
    return np.asarray(root - np.outer(root @ whitened, whitened) / (length * (1.0 + length)))


def _has_active_inequality(state: Any) -> bool:
    return any(limit.side != "equal" for limit in state.active)
