"""The function that takes the place of `scipy.optimize.least_squares`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from lincon.linalg.arrays import Array
from lincon.problem.inputs import read_limits, read_start, real_array
from lincon.problem.statement import Problem
from lincon.solver.observers import takes_result
from lincon.solver.options import warn
from lincon.solver.solver import Solver, as_solver

USUAL = 1e-8
"""SciPy's default for each tolerance. It stands for our own."""


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., Any] | str | None = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str | Solver | None = "trf",
    ftol: float | None = USUAL,
    xtol: float | None = USUAL,
    gtol: float | None = USUAL,
    x_scale: Any = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise half the sum of the squares of `fun(x)`, under bounds and any constraints.

    The arguments are those of `scipy.optimize.least_squares`, and two more.

    Args:
        fun: The residuals, called as `fun(x, *args, **kwargs)`, and only within the bounds and linear
            constraints. Where one is NaN or infinite, the method steps back.
        x0: The start. If it is infeasible, a near feasible point takes its place.
        jac: Their Jacobian, which is made dense; or "2-point" or "3-point" for feasible differences.
        bounds: `Bounds`, or `(lower, upper)`, each for all variables or for each.
        method: A preset's name or a `Solver`. "trf", "dogbox" and "lm" all mean "auto".
        ftol: The largest of the three tolerances that you change becomes the `tol` of `minimize`.
        xtol: See `ftol`.
        gtol: See `ftol`.
        x_scale: The unit of each variable, for differences. Steps are always scaled as "jac" says.
        loss: "linear", "soft_l1", "huber", "cauchy", "arctan", or a function as in SciPy.
        f_scale: The size of a residual at which a robust loss sets in. Without one it gives a warning.
        diff_step: The step of differences, relative to x0. It holds until the run needs finer ones.
        tr_solver: Has no effect, and gives a warning unless it is "exact".
        tr_options: Has no effect, and gives a warning.
        jac_sparsity: The same.
        max_nfev: The most calls of `fun`. As in `nfev`, and unlike in SciPy, differences count.
        verbose: 1 prints the result, and 2 each iteration too.
        args: Further arguments of `fun` and `jac`.
        kwargs: Further keyword arguments of both.
        callback: As in `minimize`. An `intermediate_result` has `cost`, and the residuals in `fun`.
        workers: A number, a map-like callable, an Executor or a Dask client, to take differences.
        constraints: One or several of `LinearConstraint`, `NonlinearConstraint` and SciPy's dicts.
        options: Other options of `minimize`, such as `max_memory`.

    Returns:
        The fields of `minimize`, with its `status`; and these in SciPy's sense: `cost`, `fun`, `jac`, `grad`,
        `optimality` and `active_mask`. `covariance` is that of the parameters along the active constraints,
        from the scatter of the residuals. `hess_inv` is the same for residuals of unit variance. Without
        `jac`, the Jacobian is right only along the bounds and rows that are equalities.
        It is NaN, with the covariance, if `max_nfev` leaves no calls to take it.

    Examples:
        >>> from scipy.optimize import LinearConstraint
        >>> fit = least_squares(lambda x: x - [0.5, 0.7], [0, 0], constraints=LinearConstraint([1, 1], 1, 1))
        >>> fit.success, fit.x.round(6).tolist(), round(float(fit.cost), 6)
        (True, [0.4, 0.6], 0.01)
    """
    x0 = read_start(x0)
    steps = real_array(1.0 if diff_step is None else diff_step, "diff_step")
    tolerances = [given for given in (ftol, xtol, gtol) if given and given != USUAL]
    for broken, rule in (
        (verbose not in (0, 1, 2), "verbose must be 0, 1 or 2"),
        (not all(given > 0.0 for given in tolerances), "ftol, xtol and gtol must be None, or at least 0"),
        (not (max_nfev is None or max_nfev >= 1), "max_nfev must be None, or at least 1"),
        (
            steps.size not in (1, x0.size) or not (steps > 0.0).all(),
            "diff_step must be a positive number, or one for each variable",
        ),
    ):
        if broken:
            raise ValueError(f"{rule}.")
    problem = Problem.from_residuals(
        partial(fun, **kwargs) if kwargs else fun,
        x0,
        jac=partial(jac, **kwargs) if kwargs and callable(jac) else jac,
        loss=loss,
        f_scale=f_scale,
        args=tuple(args) if isinstance(args, list | np.ndarray) else args,
        bounds=Bounds(*fit_bounds(bounds, x0.size)),
        constraints=constraints,
    )
    for idle, name, reason in (
        (tr_solver not in (None, "exact"), "tr_solver", "each subproblem is solved exactly"),
        (tr_options, "tr_options", "each subproblem is solved exactly"),
        (jac_sparsity is not None, "jac_sparsity", "the Jacobian is dense"),
        (f_scale != 1.0 and loss == "linear", "f_scale", "the loss is 'linear'"),
    ):
        if idle:
            warn(f"{name} has no effect: {reason}.")
    result = as_solver("auto" if method in (None, "trf", "dogbox", "lm") else method).solve(
        problem,
        _in_scipys_terms(callback),
        **{
            "tol": max(tolerances, default=None),
            "x_scale": x_scale,
            "eps": None if diff_step is None else steps * np.where(x0, np.abs(x0), 1.0),
            "maxfev": max_nfev,
            "workers": workers,
            "disp": verbose == 2,
            **(options or {}),
        },
    )
    result.update(
        cost=result.fun,
        fun=result.pop("residuals"),
        grad=result.jac,
        jac=result.pop("jacobian"),
        optimality=result.pop("projected_gradient"),
        active_mask=np.zeros(x0.size, dtype=int),
    )
    for limit in result.active:
        if limit.constraint is None:
            result.active_mask[limit.entry] = 1 if limit.side == "upper" else -1
    if verbose == 1:
        print(result)
    return result


def fit_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """Return the lower and upper bounds, from the forms that SciPy's fits take."""
    sides = (
        (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else (None, None) if bounds is None else bounds
    )
    if not (hasattr(sides, "__len__") and len(sides) == 2):
        raise ValueError("bounds must be a Bounds object, or (lower, upper): not a pair for each variable.")
    return read_limits(sides[0], sides[1], n, "bounds")


def _in_scipys_terms(callback: Any) -> Any:
    def renamed(intermediate_result: OptimizeResult) -> object:
        intermediate_result.update(cost=intermediate_result.fun, fun=intermediate_result.pop("residuals"))
        return callback(intermediate_result=intermediate_result)

    return renamed if callable(callback) and takes_result(callback) else callback
