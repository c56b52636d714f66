"""The function that takes the place of `scipy.optimize.least_squares`."""

from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from lincon.api.attempts import solve_with_retry
from lincon.compose.solver import Solver, as_solver
from lincon.linalg.arrays import Array
from lincon.problem.inputs import read_limits, read_start, real_array
from lincon.problem.options import warn
from lincon.problem.squares import Squares
from lincon.problem.statement import Problem
from lincon.result.status import Status, reworded
from lincon.run.observers import takes_result

USUAL = 1e-8
"""SciPy's default for each tolerance. It stands for our own."""

_SCIPY_STATUS = {
    Status.SUCCESS: 1,
    Status.MAX_ITERATIONS: 0,
    Status.MAX_EVALUATIONS: 0,
    Status.MAX_TIME: 0,
    Status.CALLBACK: -2,
}

_OWN_WORDS = {
    "Raise maxiter": "Pass a larger max_nfev",
    "maxfev or maxcev": "max_nfev",
    "less with tol": "less with ftol",
    "Run lincon.check_gradient, or leave": "Correct it, or leave",
}
"""What a message says for `minimize`, and for a fit."""

_PATTERN_WORDS = {
    "The gradient seems": "The Jacobian seems",
    "Run lincon.check_gradient, or leave out jac": "Mark all its entries in jac_sparsity, or leave that out",
    **_OWN_WORDS,
}
"""The same where the Jacobian has come from a pattern."""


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
        jac: Their Jacobian, dense or sparse; or "2-point" or "3-point" for feasible differences.
        bounds: `Bounds`, or `(lower, upper)`, each for all variables or for each.
        method: A preset's name or a `Solver`. "trf", "dogbox" and "lm" all mean "auto".
        ftol: The share of the cost that is not worth gaining. It becomes the `tol` of `minimize`.
        xtol: The same for a relative step. One above the default concedes its square of the cost.
        gtol: Stop once no entry of the projected gradient is larger. It is absolute.
        x_scale: The unit of each variable, in which steps are damped. By default it is "jac".
        loss: "linear", "soft_l1", "huber", "cauchy", "arctan", or a function as in SciPy.
        f_scale: The size of a residual at which a robust loss sets in. Without one it gives a warning.
        diff_step: The step of differences, relative to x. It holds until the run needs finer ones, and
            to the end if shorter steps show the model to be rough.
        tr_solver: Has no effect, and gives a warning unless it is "exact".
        tr_options: Has no effect, and gives a warning.
        jac_sparsity: Without a function `jac`, an array that is 0 wherever the Jacobian always is.
            Differences then move many parameters at once, and a large fit forms no dense matrix.
        max_nfev: The most calls of `fun`, apart from those of differences.
        verbose: 1 prints the result, and 2 each iteration too.
        args: Further arguments of `fun` and `jac`.
        kwargs: Further keyword arguments of both.
        callback: As in `minimize`, but only StopIteration stops the run. An
            `intermediate_result` has `cost`, and the residuals in `fun`.
        workers: A number, a map-like callable, an Executor or a Dask client, to take differences.
        constraints: One or several of `LinearConstraint`, `NonlinearConstraint` and SciPy's dicts.
        options: Other options of `minimize`, such as `max_memory`.

    Returns:
        The fields of `minimize`, whose status is in `verdict`; and these in SciPy's sense: `cost`, `fun`,
        `jac`, `grad`, `optimality`, `active_mask` and `status`. That is 1 for a success, 0 for a spent
        budget, -2 if the callback has stopped the run, and else -1. `nfev` counts every call.
        `covariance` is that of the parameters given the equalities, from the scatter of the residuals,
        which have `dof` degrees of freedom.
        `hess_inv` is the same for residuals of unit variance. Without `jac`, the Jacobian is right only
        along the bounds and rows that are equalities.

    Examples:
        >>> from scipy.optimize import LinearConstraint
        >>> fit = least_squares(lambda x: x - [0.5, 0.7], [0, 0], constraints=LinearConstraint([1, 1], 1, 1))
        >>> fit.success, fit.x.round(6).tolist(), round(float(fit.cost), 6)
        (True, [0.4, 0.6], 0.01)
    """
    x0 = read_start(x0)
    steps = real_array(1.0 if diff_step is None else diff_step, "diff_step")
    ftol, xtol, gtol = (given if given and given != USUAL else None for given in (ftol, xtol, gtol))
    for broken, rule in (
        (verbose not in (0, 1, 2), "verbose must be 0, 1 or 2"),
        (
            not all(given is None or given > 0.0 for given in (ftol, xtol, gtol)),
            "ftol, xtol and gtol must be None, or at least 0",
        ),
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
        jac_sparsity=jac_sparsity,
        args=tuple(args) if isinstance(args, list | np.ndarray) else args,
        bounds=Bounds(*fit_bounds(bounds, x0.size)),
        constraints=constraints,
    )
    for idle, name, reason in (
        (tr_solver not in (None, "exact"), "tr_solver", "each subproblem is solved exactly"),
        (tr_options, "tr_options", "each subproblem is solved exactly"),
        (jac_sparsity is not None and callable(jac), "jac_sparsity", "jac is a function"),
        (jac_sparsity is not None and diff_step is not None, "diff_step", "each colour finds its own steps"),
        (f_scale != 1.0 and loss == "linear", "f_scale", "the loss is 'linear'"),
    ):
        if idle:
            warn(f"{name} has no effect: {reason}.")
    all_options = {
        "tol": _relative_tolerance(ftol, xtol),
        "gtol": gtol,
        "x_scale": x_scale,
        "finite_diff_rel_step": None if diff_step is None or jac_sparsity is not None else steps,
        "max_nfev": max_nfev,
        "workers": workers,
        "disp": verbose == 2,
        **(options or {}),
    }
    callback = _in_scipys_terms(callback, problem.fun)
    is_default = method in (None, "auto", "trf", "dogbox", "lm")
    if is_default and jac_sparsity is None:
        result = solve_with_retry(problem, callback, all_options)
    else:
        result = as_solver("auto" if is_default else method).solve(problem, callback, **all_options)
    result.update(
        status=_SCIPY_STATUS.get(result.verdict, -1),
        message=reworded(
            result.message, _OWN_WORDS if jac_sparsity is None or callable(jac) else _PATTERN_WORDS
        ),
        cost=result.fun + cast("Squares", problem.fun).floor(result.residuals.size),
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
    sides = (None, None) if bounds is None else bounds
    if isinstance(bounds, Bounds):
        sides = bounds.lb, bounds.ub
    if not (hasattr(sides, "__len__") and len(sides) == 2):
        raise ValueError("bounds must be a Bounds object, or (lower, upper): not a pair for each variable.")
    if n == 2 and not isinstance(bounds, Bounds) and _are_pairs(sides):
        raise ValueError(
            f"bounds is {bounds!r}, which looks like a pair for each parameter, but a fit takes "
            "(lower, upper), as in bounds=([0, 0], [5, 10]). To fix a parameter, use a Bounds object."
        )
    return read_limits(sides[0], sides[1], n, "bounds")


def _are_pairs(sides: Any) -> bool:
    """Tell whether the bounds of two parameters make sense as pairs, but would fix or cross as sides."""
    is_scipys_form = isinstance(sides, tuple) and not any(isinstance(side, tuple) for side in sides)
    if is_scipys_form or not all(np.shape(side) == (2,) for side in sides):
        return False
    (a, b), (c, d) = limits = np.array(sides, dtype=float)  # None becomes NaN
    has_none = isinstance(sides, list) and np.isnan(limits).any()  # which only pairs take in SciPy
    return not (a >= b or c >= d) and bool(a >= c or b >= d or has_none)


def _relative_tolerance(ftol: float | None, xtol: float | None) -> float | None:
    """Return the share of the cost that these concede. Near a minimum, a gain is the square of a step."""
    if xtol is not None and xtol > USUAL:
        xtol = max(xtol**2, USUAL)
    return max((given for given in (ftol, xtol) if given is not None), default=None)


def _in_scipys_terms(callback: Any, squares: Any) -> Any:
    """Return the callback with the fields that SciPy gives it. As there, its answer is ignored."""
    if not callable(callback):
        return callback

    def renamed(intermediate_result: OptimizeResult) -> None:
        residuals = intermediate_result.pop("residuals")
        intermediate_result.update(
            cost=intermediate_result.fun + squares.floor(residuals.size), fun=residuals
        )
        callback(intermediate_result=intermediate_result)

    @wraps(callback)
    def unheeded(*arguments: Any) -> None:
        callback(*arguments)

    return renamed if takes_result(callback) else unheeded
