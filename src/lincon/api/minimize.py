"""The function that takes the place of `scipy.optimize.minimize`."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lincon.compose.solver import Solver, as_solver
from lincon.problem.statement import Problem


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | Solver | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> OptimizeResult:
    """Minimise a function under bounds, linear constraints and nonlinear ones.

    The arguments are those of `scipy.optimize.minimize`, and this function can also be its `method`.

    Args:
        fun: The objective, called as `fun(x, *args)`, and only within the bounds and linear constraints.
        x0: The start. If it is infeasible, a near feasible point takes its place.
        args: Further arguments of `fun` and its derivatives.
        method: A preset's name or a `Solver`. The default is "auto", which runs "interior" or
            "projected" on large sparse problems.
        jac: The gradient; True if `fun` returns `(value, gradient)`; None, "2-point" or "3-point" for
            feasible differences.
        hess: The Hessian, for Newton steps: a function that returns an array, a sparse matrix or a
            `LinearOperator`. SciPy's update objects and names of differences mean the same as None.
        hessp: Its product with a vector, called as `hessp(x, p, *args)`, if there is no `hess`.
        bounds: `Bounds`, or a `(low, high)` pair for each variable, with None for no limit.
        constraints: One or several of `LinearConstraint`, `NonlinearConstraint` and SciPy's dicts.
            Functions are probed, and those that are linear are treated as such.
        tol: The relative KKT residual at which to stop. A large one also loosens the final check.
        callback: Called after each iteration with a copy of x or, if its one parameter is named
            `intermediate_result`, with an `OptimizeResult`; or, as in trust-constr, with both. It may raise
            StopIteration, and in the last two forms return True, to stop the run.
        options: Any of these:

            - `maxiter`, `maxfev`: the most iterations, and the most calls of `fun` (or `maxfun`).
            - `max_nfev`: the most calls of `fun` apart from those of differences.
            - `maxcev`: the most calls of each constraint function.
            - `ftol`, `gtol`: stop once a step gains less than this, or once no entry of the projected
              gradient is larger. Both are absolute, and loosen the final check to a gain of that size.
            - `disp`: print each iteration, and the result.
            - `history`: keep every `Iterate` in `result.history`.
            - `noise`: the absolute noise in `fun`. By default it is measured.
            - `x_scale`: the unit of each variable, or of all, as in `least_squares`. By default they come
              from the rows, and are measured if that fails.
            - `differences`: "forward" (which turn central when they must) or "central".
            - `eps`: the absolute step of the differences, for each variable or for all. It holds until
              the run needs finer derivatives. `finite_diff_rel_step` gives it as a share of |x|.
            - `workers`: a number, a map-like callable, an Executor or a Dask client, to take differences.
            - `warm_start`: an earlier result, whose working set and curvature are taken over.
            - `seed`: for strategies that draw random numbers; 0 by default. No built-in one does.
            - `max_memory`: the gigabytes that the solver's matrices may take; 4 by default.
            - `check_restarts`: whether the method goes on from a lower point that the final check finds.
              True by default; with False the check only judges.
        **more_options: Options as keywords, which is how SciPy passes them.

    Returns:
        SciPy's fields `x`, `fun`, `jac`, `success`, `status` (a `Status`), `message`, `nit`, `nfev`,
        `njev` and `nhev`, and these:

            - `hess_inv`: an operator for the inverse Hessian of the Lagrangian along the active constraints,
              which is 0 across them. It is measured when it is first read. `todense()` gives the array.
            - `verdict`: the same as `status`. Every result of lincon has it.
            - `multipliers`, `bound_multipliers`: one for each row of `constraints`, in order, and for each
              variable, with `jac = A.T @ multipliers + bound_multipliers`. So each is the rate at which the
              minimum changes with its limit: positive on a lower limit, and negative on an upper one. It is
              NaN where it could not be measured.
            - `active`, `conflict`: the `Limit`s that hold with equality, and those that make the problem
              infeasible.
            - `gain_left`: the final check's estimate, on the high side, of how much lower f can be made near
              x; NaN if there is none.
            - `optimality`: the relative KKT residual.
            - `maxcv`, `constr_violation`: the largest violation of a constraint.
            - `constr_nfev`, `constr_njev`, `constr_nhev`: the calls of each constraint and its derivatives.
            - `solver`, `counts`: the composition that ran, and its tallies of searches and other events.

    Raises:
        ValueError: The input is malformed, or the method does not take it.
        TypeError: An argument, or a value that a function returns, has the wrong type.

    Any exception from the user's functions, and KeyboardInterrupt, propagates with the best point so far in
    its attribute `lincon_result`.

    Examples:
        >>> from scipy.optimize import LinearConstraint
        >>> result = minimize(lambda x: x @ x, [3, 0], constraints=LinearConstraint([1, 1], lb=2))
        >>> result.success, result.x.round(6).tolist(), result.multipliers.round(6).tolist()
        (True, [1.0, 1.0], [2.0])
    """
    if twice := set(more_options) & set(options or ()):
        raise TypeError(
            f"The option {twice.pop()!r} is given both in `options` and as a keyword. Give it once."
        )
    merged = {"tol": tol, **(options or {}), **more_options}
    problem = Problem(
        fun, x0, args=args, jac=jac, hess=hess, hessp=hessp, bounds=bounds, constraints=constraints
    )
    return as_solver("auto" if method is None else method).solve(problem, callback, **merged)
