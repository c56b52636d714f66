"""The models that use the Hessians that the user gave."""

import warnings
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from scipy.optimize import OptimizeWarning

from lincon.linalg.arrays import EPS, Array, finite, inner, norm, sizes
from lincon.strategies.base import Memory
from lincon.strategies.model.base import HessianModel, Lagrangian
from lincon.strategies.model.gauss_newton import GaussNewton
from lincon.strategies.model.quasi_newton import QuasiNewton
from lincon.strategies.proposal import Point, Proposal

if TYPE_CHECKING:
    from lincon.task.task import Task

MISMATCH = 0.3
"""The share of a change of the gradient that the Hessian may fail to explain."""

PROBE = 1e-3
"""The share of a step over which f is taken to be quadratic, however far from that it is over the whole."""

LEAST_COSINE = 1e-3
"""A rank-one update is skipped where its correction is more nearly orthogonal to the step than this."""


@attrs.frozen(kw_only=True)
class Newton(HessianModel):
    """The Hessians that the user gave, and a symmetric rank-one estimate of the other terms.

    Where they are not finite, and once they have proved wrong, the model is `QuasiNewton`.
    """

    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> Any:
        task = lagrangian.task
        point = lagrangian.point
        before = lagrangian.before
        if "trusted" not in memory.run:
            memory.run["trusted"] = task.has_hessians.any()
            if not memory.run["trusted"]:
                warnings.warn(
                    "The model 'newton' has no Hessian, so it runs as 'quasi-newton'. Pass hess or hessp.",
                    OptimizeWarning,
                    stacklevel=2,
                )
        given = _vetted(lagrangian, memory) if memory.run["trusted"] else None
        if given is None:
            return _SECANT.estimate(lagrangian, memory)
        rest = memory.setdefault("rest", np.zeros(given.shape))
        if before is not None:
            s = point.x - before.x
            size = sizes(point.x)
            error = _change(lagrangian, ~task.has_hessians, before) - rest @ s
            if abs(inner(error, s)) > LEAST_COSINE * norm(error * size) * norm(s / size):
                rest += np.outer(error, error / inner(error, s))
        return given + rest


@attrs.frozen(kw_only=True)
class BestGiven(HessianModel):
    """The default: `Newton` if the user gave a Hessian, `GaussNewton` for a fit, and else `QuasiNewton`."""

    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> Any:
        return _best_for(lagrangian.task).estimate(lagrangian, memory)

    def revise(self, lagrangian: Lagrangian, proposal: Proposal, memory: Memory) -> Proposal | None:
        return _best_for(lagrangian.task).revise(lagrangian, proposal, memory)


_NEWTON = Newton()
_SECANT = QuasiNewton()
_FIT = GaussNewton()


def _best_for(task: "Task") -> HessianModel:
    if task.is_fit and not task.has_hessians[0]:
        return _FIT
    return _NEWTON if np.count_nonzero(task.has_hessians) else _SECANT


@np.errstate(all="ignore")  # a wrong Hessian may be anywhere in its range
def _vetted(lagrangian: Lagrangian, memory: Memory) -> Array | None:
    """Return the given terms, unless they are not finite or prove wrong.

    Long steps and restarts only raise a suspicion. A short probe settles it, and is made ever more rarely.
    """
    task, point = lagrangian.task, lagrangian.point
    before, run = lagrangian.before, memory.run
    of_objective = task.hessian(point)
    given = 0.0 if of_objective is None else of_objective @ np.eye(point.x.size)
    given = given - task.constraint_hessian(point, lagrangian.multipliers)
    is_restart = "given" not in memory
    last = memory.get("given", given)
    memory["given"] = given
    if not finite(given):
        return None

    if is_restart or (before is not None and not _explains(lagrangian, 0.5 * (last + given), before)):
        run["doubts"] = run.get("doubts", 0) + 1
        is_due = is_restart or run["doubts"].bit_count() == 1  # at the 2nd, 4th, 8th, ...
        if run["doubts"] > 1 and is_due:
            move = _downhill(task, point) if before is None else before.x - point.x
            run["trusted"] = _explains(lagrangian, given, task.evaluate(point.x + PROBE * move))
    if not run["trusted"]:
        task.counts["abandoned_hessians"] += 1
        return None
    return np.asarray(given)


def _downhill(task: "Task", point: Point) -> Array:
    return task.subproblem(point, np.eye(point.x.size) * norm(task.gradient(point))).step


def _change(lagrangian: Lagrangian, terms: Any, other: Point) -> Array:
    """Return how the gradient of some terms changes from another point. The first term is f."""
    task = lagrangian.task
    weights = terms * np.append(1.0, -lagrangian.multipliers)
    here, there = (np.vstack([task.gradient(end), task.jacobian(end)]) for end in (lagrangian.point, other))
    return np.asarray(weights @ (here - there))


def _explains(lagrangian: Lagrangian, hessian: Array, other: Point) -> bool:
    task, point = lagrangian.task, lagrangian.point
    size = sizes(point.x)
    seen = size * _change(lagrangian, task.has_hessians, other)
    foretold = size * (hessian @ (point.x - other.x))
    error = (
        task.gradient_error(point) + task.gradient_error(other) + np.sqrt(EPS) * np.abs(task.gradient(point))
    )
    return not norm(seen - foretold) > MISMATCH * max(norm(seen), norm(foretold)) + 4.0 * norm(error * size)
