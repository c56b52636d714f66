"""The models that use the Hessians that the user gave."""

import warnings
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from scipy.optimize import OptimizeWarning

from lincon.linalg.arrays import Array, Mask, finite, inner, norm, sizes, squared
from lincon.strategies.base import Memory
from lincon.strategies.model.base import HessianModel, Lagrangian
from lincon.strategies.model.gauss_newton import GaussNewton
from lincon.strategies.model.quasi_newton import QuasiNewton
from lincon.strategies.model.vetting import HessianTest
from lincon.strategies.proposal import Point, Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task

LEAST_COSINE = 1e-3
"""A rank-one update is skipped where its correction is more nearly orthogonal to the step than this."""

REMEMBERED = 30
"""How many iterates show the curvature of the terms that came without a Hessian."""


@attrs.frozen(kw_only=True)
class Newton(HessianModel):
    """The Hessians that the user gave, and a symmetric rank-one estimate of the other terms.

    Where they are not finite, and once they have proved wrong, the model is `QuasiNewton`.
    """

    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> Any:
        task = lagrangian.task
        if "test" not in memory.run:
            memory.run["test"] = HessianTest()
            if not task.has_hessians.any():
                warnings.warn(
                    "The model 'newton' has no Hessian, so it runs as 'quasi-newton'. Pass hess or hessp.",
                    OptimizeWarning,
                    stacklevel=2,
                )
        is_usable = memory.run["test"].is_trusted and task.has_hessians.any()
        given = _given_terms(lagrangian, memory) if is_usable else None
        if given is None:
            return _SECANT.estimate(lagrangian, memory)
        if task.has_hessians.all():
            return given
        visited = memory.setdefault("visited", deque(maxlen=REMEMBERED))
        if not visited or visited[-1] is not lagrangian.point:
            visited.append(lagrangian.point)
        return given + _other_terms(lagrangian, visited)


@attrs.frozen(kw_only=True)
class BestGiven(HessianModel):
    """The default: `Newton` if the user gave a Hessian, `GaussNewton` for a fit, and else `QuasiNewton`.

    In place of the last it takes the Hessian of a `GradientEstimator` that gives one, unless there are
    nonlinear constraints, and until that proves wrong as a user's would.
    """

    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> Any:
        task = lagrangian.task
        if not (task.has_gradient or task.is_fit or task.equalities.size or task.has_hessians[0]):
            estimated = _estimators_hessian(lagrangian, memory)
            if estimated is not None:
                return estimated
        if "best" not in memory.run:
            memory.run["best"] = _best_for(task)
        return memory.run["best"].estimate(lagrangian, memory)

    def revise(self, lagrangian: Lagrangian, proposal: Proposal, memory: Memory) -> Proposal | None:
        return _FIT.revise(lagrangian, proposal, memory)  # the others never revise, and keep no fit


_NEWTON = Newton()
_SECANT = QuasiNewton()
_FIT = GaussNewton()


def _best_for(task: "Task") -> HessianModel:
    if task.is_fit and not task.has_hessians[0]:
        return _FIT
    return _NEWTON if task.has_hessians.any() else _SECANT


@np.errstate(all="ignore")  # a wrong Hessian may be anywhere in its range
def _given_terms(lagrangian: Lagrangian, memory: Memory) -> Array | None:
    """Return the terms of the Hessian that the user gave, unless they are not finite or prove wrong."""
    task = lagrangian.task
    point = lagrangian.point
    before = lagrangian.before
    of_objective = task.hessian(point)
    given = 0.0 if of_objective is None else of_objective @ np.eye(point.x.size)
    given = given - task.constraint_hessian(point, lagrangian.multipliers)
    is_restart = "given" not in memory
    mean = 0.5 * (memory.get("given", given) + given)  # over the last step
    memory["given"] = given
    if not finite(given):
        return None

    test: HessianTest = memory.run["test"]
    gradient = partial(_gradient_of_terms, lagrangian, task.has_hessians)
    has_failed = (
        not is_restart and before is not None and not test.passes(task, mean, point, before, gradient)
    )
    if (is_restart or has_failed) and test.doubt(at_once=is_restart):
        step = _downhill(task, point) if before is None else before.x - point.x
        test.settle(task, given, point, step, gradient)
    return np.asarray(given) if test.is_trusted else None


def _estimators_hessian(lagrangian: Lagrangian, memory: Memory) -> Array | None:
    """Return the last Hessian that the `GradientEstimator` gave, unless there is none or it proves wrong."""
    task = lagrangian.task
    last: Array | None = memory.get("estimated")
    hessian = task.estimated_hessian(lagrangian.point)
    if hessian is None and last is None:
        return None
    hessian = memory["estimated"] = last if hessian is None else hessian
    test: HessianTest = memory.run.setdefault("test", HessianTest())
    point = lagrangian.point
    before = lagrangian.before
    if before is None or not test.is_trusted:
        return hessian if test.is_trusted else None
    if not test.passes(task, hessian, point, before, task.gradient) and test.doubt():
        test.settle(task, hessian, point, before.x - point.x, partial(_differenced_gradient, task))
    return hessian if test.is_trusted else None


def _differenced_gradient(task: "Task", point: Point) -> Array:
    return np.asarray(task.differences(point).gradient)


def _other_terms(lagrangian: Lagrangian, visited: Sequence[Point]) -> Array:
    """Estimate the Hessian of the terms that came with none, from the steps between some iterates.

    It is made anew each time, since what was learnt with other multipliers is of another function.
    """
    is_missing = ~lagrangian.task.has_hessians
    steps = np.diff([point.x for point in visited], axis=0)
    changes = np.diff([_gradient_of_terms(lagrangian, is_missing, point) for point in visited], axis=0)
    size = sizes(lagrangian.point.x)
    # Until the steps show better, the variables in which these terms curve have the last mean curvature.
    is_curved = changes.any(axis=0)
    length = squared(steps[-1] * is_curved / size) if len(steps) else 0.0
    mean = inner(steps[-1], changes[-1]) / length if length else 0.0
    hessian = np.diag(mean * is_curved / size**2)
    for s, y in zip(steps, changes, strict=True):
        error = y - hessian @ s
        if abs(inner(error, s)) > LEAST_COSINE * norm(error * size) * norm(s / size):
            hessian += np.outer(error, error / inner(error, s))
    return hessian


def _downhill(task: "Task", point: Point) -> Array:
    return task.subproblem(point, np.eye(point.x.size) * norm(task.gradient(point))).step


def _gradient_of_terms(lagrangian: Lagrangian, terms: Mask, point: Point) -> Array:
    """Return the gradient of some terms of the Lagrangian. The first term is f."""
    task = lagrangian.task
    weights = terms * np.append(1.0, -lagrangian.multipliers)
    return np.asarray(weights @ np.vstack([task.gradient(point), task.jacobian(point)]))
