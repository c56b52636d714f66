"""The Hessian of each Newton system: the user's or a measured one, made convex; or the model's."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import Array, inner, peak, sizes, squared
from lincon.linalg.interior.barrier import Barrier
from lincon.linalg.interior.newton import Hessian, Newton, split_hessian
from lincon.linalg.matrices import as_csr, magnitudes
from lincon.schemes.contract import Point, Task
from lincon.schemes.sparse_model import SparseModel
from lincon.strategies import Lagrangian
from lincon.strategies.model.limited_memory import LimitedHessian
from lincon.strategies.model.vetting import HessianTest

FLOOR = 1e-8
"""Each variable has at least the curvature that would end a step of the largest size divided by this."""

USUAL = 1e-2
"""Under nonlinear constraints, each variable is scaled as if its curvature were this share of the slope.

Many have none, as the states of a control problem. The KKT matrix's shift would then drown their rows."""

WALL = 0.03
"""It also has this share of what the barrier gives to a bound that is its own size away."""

FIRST_SHIFT = 1e-2
"""A Hessian that is not convex gets this share of what would make its diagonal dominant, and then more.

The next iteration begins with less, after Wächter and Biegler, Mathematical Programming 106 (2006). One shift
for all would let only the most concave directions move."""

GROWTH = 4.0
"""The factor by which a shift that was too small grows."""

MAX_SHIFTS = 40
"""The most shifts that one iteration tries."""

RELAXING = 0.2
"""The factor on the damping after a step that the line search has not cut."""

FIRST_FIT_DAMPING = 1e-2
"""The first damping of a fit, as a share of the diagonal of JᵀJ."""

LEAST_FIT_DAMPING = 1e-14
"""The least, which keeps a singular JᵀJ from giving an infinite step."""

_NO_MULTIPLIERS = np.zeros(0)


class Curvature:
    """Chooses the Hessian, and factorises the Newton system with it."""

    def __init__(self, task: Task, pairs: int | None) -> None:
        self._task = task
        self._model = SparseModel(task, pairs)
        self._test = HessianTest()
        self._given: Any = None  # the Hessian of the last system, unless that was the model's
        self._share = 0.0  # of the last shift that was needed
        self._damping = 0.0
        self._fit_damping = FIRST_FIT_DAMPING
        self._fit_diagonal: Array | float = 0.0  # the greatest so far

    @property
    def is_exact(self) -> bool:
        """Whether the last system had a whole Hessian, and not the model's or mere products."""
        return self._given is not None and not isinstance(self._given, LinearOperator)

    def factorise(
        self, barrier: Barrier, point: Point, multipliers: Array = _NO_MULTIPLIERS
    ) -> Newton | None:
        """Return the Newton system at a point, or None if no Hessian makes it convex.

        An operator cannot be factorised, so the model's system preconditions its products.
        """
        self._given = self._task.lagrangian_hessian(point, multipliers) if self._test.is_trusted else None
        matrix = split_hessian(self._given)
        if matrix is not None:
            return self._made_convex(barrier, point, matrix)
        if not isinstance(self._given, LinearOperator):
            self._given = None
        estimate = self._model.estimate(point, multipliers)
        if isinstance(estimate, LimitedHessian):
            return barrier.factorise(estimate.compact(), self._given)
        matrix = split_hessian(as_csr(estimate) if sparse.issparse(estimate) else np.asarray(estimate))
        return None if matrix is None else self._made_convex(barrier, point, matrix)

    def _made_convex(self, barrier: Barrier, point: Point, matrix: Hessian) -> Newton | None:
        """Raise the diagonal until the inertia of the system is right."""
        size = sizes(point.x)
        steepest = peak(self._task.gradient(point) * size) or peak(matrix.diagonal * size**2) or 1.0
        least = (WALL * barrier.gap + self._damping) / size**2
        if self._task.is_fit and not self._task.has_hessians[0]:
            # Moré's scaling: no unit of a variable changes the step.
            self._fit_diagonal = np.maximum(self._fit_diagonal, np.abs(matrix.diagonal))
            least += self._fit_damping * np.where(self._fit_diagonal > 0.0, self._fit_diagonal, steepest)
        else:
            least += FLOOR * steepest / peak(size) ** 2
        usual = USUAL * steepest / size**2 if self._task.equalities.size else 0.0
        share = 0.0
        lacking: Any = None
        for _ in range(MAX_SHIFTS):
            shift = least + share * lacking if share else least
            newton = barrier.factorise(attrs.evolve(matrix, diagonal=matrix.diagonal + shift, usual=usual))
            if newton is not None:
                if share:
                    self._share = share
                    self._task.counts["shifted_hessians"] += 1
                return newton
            share = GROWTH * share or self._share / 3.0 or FIRST_SHIFT
            if lacking is None:
                lacking = _lacking(matrix, size) + least
        return None

    def learn(self, before: Point, after: Point, is_cut: bool, multipliers: Array = _NO_MULTIPLIERS) -> None:
        """Take in a step, which the line search may have cut."""
        task = self._task
        if self._given is None:
            return
        if task.is_fit and not task.has_hessians[0]:
            self._fit_damping = max(self._fit_damping * (10.0 if is_cut else 0.1), LEAST_FIT_DAMPING)
            return
        gradient = Lagrangian(task, after, multipliers).gradient
        if task.has_hessians.any():
            self._test.follow(task, self._given, before, after, gradient)
        if self.is_exact and not multipliers.size:
            # Where f curves more further on, as a robust loss does, one variable's overshoot would cut every
            # step. So the next is damped by the curvature that this one has met, as Levenberg's are.
            s = after.x - before.x
            met = 0.0
            if is_cut and s.any():
                met = inner(s, gradient(after) - gradient(before)) / squared(s / sizes(before.x))
            self._damping = max(RELAXING * self._damping, min(met, 2.0 * GROWTH * self._damping or met))

    def reset(self) -> bool:
        """Fall back on a plainer Hessian after a step has failed, and tell whether there was one."""
        had_learnt = self._model.forget()
        if self._given is None and not had_learnt:
            return False
        if self._given is not None:
            self._test.abandon(self._task)
        self._task.counts["restarts"] += 1
        return True


def _lacking(matrix: Hessian, size: Array) -> Any:
    """Return what each entry of the diagonal lacks of the rest of its row."""
    rest = 0.0 if matrix.couplings is None else magnitudes(matrix.couplings) @ size / size
    return np.maximum(rest - matrix.diagonal, 0.0)
