"""Solve from many feasible starts, for problems with several minima."""

import copy
import functools
import numbers
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lincon.api.minimize import minimize
from lincon.bench.executors import as_executor, completed, started
from lincon.bench.starts import feasible_starts
from lincon.linalg.arrays import Array
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import project
from lincon.problem.constraints import Constraints, read_constraints
from lincon.problem.inputs import read_start, real_array
from lincon.problem.statement import Problem


def multistart(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    jac: Callable[..., Any] | bool | str | None = None,
    *,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    starts: int = 20,
    radius: ArrayLike | None = None,
    seed: int = 0,
    executor: Any = None,
) -> OptimizeResult:
    """Run `minimize` from x0 and from random feasible points, and return the best result.

    Nothing proves that this is the global minimum. The starts satisfy the bounds and linear constraints,
    and are roughly uniform among such points.

    Args:
        fun: The objective, as in `minimize`. The `fun` of `Problem.from_residuals` is solved as a fit.
        x0: The first start. The others are drawn around the feasible point nearest to it.
        args: As in `minimize`.
        method: As in `minimize`.
        jac: As in `minimize`.
        bounds: As in `minimize`.
        constraints: As in `minimize`.
        tol: As in `minimize`.
        options: As in `minimize`. Budgets apply to each run.
        starts: The number of runs, counting that from x0.
        radius: How far a start may be from that point: one number, or one for each variable. By default,
            as far as the bound, or where there is none, `10 * max(1, |x[i]|)`.
        seed: The same seed gives the same starts, and the same result on any executor.
        executor: A number of processes (-1 for all cores), a `concurrent.futures.Executor` or a
            `distributed.Client`. By default, runs are made one by one in this process.

    Returns:
        The result with the lowest feasible value. Its counts of calls take in all that were made, its `runs`
        holds every result, and the rows of its `starts` are their starts, in the same order.
    """
    _require_whole(starts, "starts", least=1)
    _require_whole(seed, "seed", least=0)
    pool = as_executor(executor)
    first = read_start(x0)
    limits = read_constraints(Problem(fun, first, bounds=bounds, constraints=constraints))
    points = [first, *_draw(limits.polytope, first, starts - 1, _read_radius(radius, first.size), seed)]
    shared = {"args": args, "method": method, "jac": jac, "tol": tol, "options": options}
    solve = functools.partial(minimize, fun, bounds=bounds, constraints=constraints, **shared)
    tasks = [functools.partial(solve, point) for point in points]
    probe = _Probe(fun, points[-1], args, paired=isinstance(jac, bool | np.bool_) and bool(jac))
    pool = None if len(points) == 1 and isinstance(pool, int) else pool  # x0 may be infeasible to probe
    with started(pool, {"fun": probe}) as running, closing(completed(tasks, running)) as results:
        runs = [result for _, result in sorted(results, key=lambda pair: pair[0])]
    best: Any = copy.copy(_best(runs))
    best.update(_totals(runs, probe, limits), runs=runs, starts=np.array(points))
    return cast("OptimizeResult", best)


@attrs.define(eq=False)
class _Probe:
    """One value of the objective, by which a new process shows that it has the same one."""

    fun: Callable[..., Any]
    x: Array
    args: Any
    paired: bool
    calls_here: int = 0

    def __call__(self) -> list[Array]:
        self.calls_here += 1
        returned = self.fun(self.x.copy(), *(self.args if isinstance(self.args, tuple) else (self.args,)))
        parts = returned if isinstance(returned, tuple | list) else [returned]
        return [real_array(part, "The value of fun") for part in parts]


def _totals(runs: list[OptimizeResult], probe: _Probe, limits: Constraints) -> dict[str, Any]:
    """Count the calls of the runs, of the probe, and of the constraints before the starts were drawn."""
    probed = probe.calls_here and probe.calls_here + 1  # it is called here only after a call elsewhere
    before: dict[str, Any] = {"nfev": probed, "njev": probed * probe.paired, "nhev": 0}
    for position, name in enumerate(("constr_nfev", "constr_njev", "constr_nhev")):
        before[name] = [calls[position] for calls in limits.calls]
    return {
        name: np.sum([own, *(run[name] for run in runs)], axis=0).tolist() for name, own in before.items()
    }


def _require_whole(value: Any, name: str, least: int) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def _read_radius(radius: ArrayLike | None, n: int) -> Array | None:
    if radius is None:
        return None
    reach = real_array(radius, "radius")
    if reach.shape not in ((), (n,)) or not (np.isfinite(reach) & (reach >= 0.0)).all():
        raise ValueError(f"radius must be one or {n} finite numbers, 0 or more, not {radius!r}.")
    return reach


def _draw(polytope: Polytope, x0: Array, count: int, radius: Array | None, seed: int) -> list[Array]:
    nearest = project(polytope, x0)
    if nearest.conflict is not None or not count:  # The run from x0 will report the conflict.
        return []
    return feasible_starts(polytope, nearest.x, count, radius, np.random.default_rng(seed))


def _best(runs: list[OptimizeResult]) -> OptimizeResult:
    """Prefer a success, unless a run that failed is clearly lower: then success would mislead."""
    feasible = [run for run in runs if run.success or (run.maxcv <= 1e-8 and run.fun < np.inf)]
    if not feasible:
        return min(runs, key=lambda run: np.nan_to_num(run.maxcv, nan=np.inf))
    lowest = min(feasible, key=lambda run: run.fun)
    level = lowest.fun + 1e-8 * max(1.0, abs(lowest.fun))
    return min(
        (run for run in runs if run.success and run.fun <= level), key=lambda run: run.fun, default=lowest
    )
