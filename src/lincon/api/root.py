"""The function that takes the place of `scipy.optimize.root`."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lincon.api.least_squares import least_squares
from lincon.linalg.arrays import EPS, Array, finite, peak
from lincon.plugins.hooks import describe_unknown
from lincon.problem.equations import Equations
from lincon.problem.halts import BudgetSpent, CarriedStop
from lincon.problem.inputs import read_start
from lincon.problem.memory import require_dense
from lincon.problem.options import Options, warn
from lincon.result.status import MESSAGES, Status
from lincon.run.defaults import resolve
from lincon.schemes.papers.kkt.secant import SecantIteration
from lincon.strategies import Memory, TrialSequence, UpdateFormula
from lincon.strategies.update.updater import Updater

TOLERANCE = 1e-10

DEFAULT = "barnes-cyclic"

_OPTIONS = ("maxiter", "maxfev", "cap", "seed", "xtol", "ftol", "fatol", "col_deriv")

_MINPACK = ("hybr", "lm")
_KEEP_SHAPE = (
    *("broyden1", "broyden2", "anderson", "linearmixing"),
    *("diagbroyden", "excitingmixing", "krylov", "df-sane"),
)
"""SciPy's methods, all of which mean the default. Those but MINPACK's take variables in any shape."""

_MESSAGES = MESSAGES | {
    Status.SUCCESS: "The residuals were checked at the returned point.",
    Status.STALLED: (
        "No step lowers the residuals, but they are not small. There may be no root near here: "
        "start elsewhere. If fun is noisy, raise tol; if jac was given, it may be wrong."
    ),
    Status.MAX_EVALUATIONS: "The budget of evaluations is spent. Raise maxfev, or go on from this result.",
    Status.UNDEFINED: "fun is NaN or infinite at the start. Start where it is finite.",
}


def root(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | UpdateFormula = DEFAULT,
    jac: Any = None,
    tol: float | None = None,
    callback: Callable[[Array, Array], object] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Solve n equations in n variables by Barnes's secant method (Kwakernaak and Strijbos, 1972).

    The arguments are those of `scipy.optimize.root`. The method is local: from a far start it may stop where
    the residuals are least, and then says so.

    Args:
        fun: Returns the residuals, called as `fun(x, *args)`.
        x0: The start.
        args: Further arguments of `fun` and `jac`.
        method: The update formula, by name or as an instance. The symmetric ones suit only equations with a
            symmetric Jacobian, such as a gradient's. SciPy's names all mean the default; but with more
            equations than variables, "lm" is `least_squares`.
        jac: The Jacobian; True if `fun` returns `(residuals, Jacobian)`; or None for differences. It is taken
            at the start, and again only when progress is poor.
        tol: A point is a root if changing x by this share of its size could explain each residual; 1e-10 by
            default. It does not depend on the units of `fun`. A small variable is found to its own digits, as
            far as rounding allows, or is set to 0 if that is a root.
        callback: Called as `callback(x, residuals)` after each iteration. It may raise StopIteration.
        options: `maxiter` and `maxfev`, the most iterations and calls of `fun`; `cap`, the most that one
            step may change a variable; and `seed`, for an update that draws random numbers. Of SciPy's:
            `xtol` for `tol`; `fatol` and `ftol`, a largest residual that will do, as it stands and as a
            share of that at the start; and `col_deriv`, if `jac` has a row for each variable.

    Returns:
        `x`, `fun` (the residuals), `success`, `status` and `verdict` (a `Status`), `message`, `nit`, `nfev`,
        `njev`, and `counts`, the tallies of skipped updates.

    Examples:
        >>> result = root(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] + 1], [1, 1])
        >>> result.success, result.x.round(8).tolist()
        (True, [3.0, 4.0])
    """
    name = method.lower() if isinstance(method, str) else ""
    shape = np.shape(x0) if name in _KEEP_SHAPE else (-1,)
    x = read_start(np.ravel(x0))
    given = _known_options(options or {})
    args = args if isinstance(args, tuple) else (args,)
    if name in _MINPACK + _KEEP_SHAPE:
        method = DEFAULT
    if len(shape) != 1 and callable(fun):
        fun = partial(_flattened, fun, shape)
    if given.pop("col_deriv", False) and jac:
        fun, jac = _transposed(fun, jac)
    tol = given.pop("xtol", tol)
    enough = given.pop("fatol", 0.0)
    share = given.pop("ftol", 0.0)
    if name == "lm" and given.get("maxiter") == 0:  # to MINPACK, that is its default
        del given["maxiter"]
    if name == "lm" and callable(fun) and _count(fun, jac, x, args) > x.size:
        return _overdetermined(fun, jac, x, args, callback, tol, share, given)
    if (
        name in _MINPACK
    ):  # there it is a share of the cost that the last step may gain, which is all at a root
        share = 0.0
    search = TrialSequence(cap=given.pop("cap", math.inf))
    limits = Options(tol=tol, **given)
    require_dense(x.size, limits, "root keeps a dense n × n Jacobian", "")
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback is {callback!r}, which cannot be called. Pass a function or None.")
    equations = Equations(fun, jac, args, x, limits.maxfev or math.inf)
    try:
        updater = Updater(resolve("update", method), Memory(seed=limits.seed), Counter())
        iteration = SecantIteration(equations, x, updater, search)
        # SciPy's tolerances are inf where they do not apply.
        goals = [goal for goal in (enough, share * peak(iteration.residuals)) if 0.0 < goal < math.inf]
        status, nit = _iterate(iteration, limits, min(goals, default=0.0), callback)
    except CarriedStop as stop:
        raise stop.original from None
    return OptimizeResult(  # type: ignore[call-arg]  # the stubs admit no fields
        x=iteration.x.reshape(shape),
        fun=iteration.residuals,
        nit=nit,
        nfev=equations.nfev,
        njev=equations.nfev if jac and not callable(jac) else equations.njev,  # a pair holds a Jacobian
        success=status is Status.SUCCESS,
        status=status,
        verdict=status,
        message=_MESSAGES[status],
        counts=dict(updater.counts),
    )


def _known_options(options: Mapping[str, Any]) -> dict[str, Any]:
    for name in sorted(options.keys() - _OPTIONS, key=str):
        warn(f"{describe_unknown('option', name, _OPTIONS)} It has no effect.")
    known = {name: value for name, value in options.items() if name in _OPTIONS and value is not None}
    if known.get("maxfev") == 0:  # to MINPACK, that is its default
        del known["maxfev"]
    return known


def _flattened(fun: Callable[..., Any], shape: tuple[int, ...], x: Array, *args: Any) -> Any:
    return np.ravel(fun(x.reshape(shape), *args))


def _transposed(fun: Callable[..., Any], jac: Any) -> tuple[Callable[..., Any], Any]:
    """Return the functions with a row of the Jacobian for each equation."""
    if callable(jac):
        return fun, lambda *given: np.transpose(jac(*given))

    def paired(*given: Any) -> tuple[Any, Any]:
        residuals, jacobian = fun(*given)
        return residuals, np.transpose(jacobian)

    return paired, jac


def _count(fun: Callable[..., Any], jac: Any, x: Array, args: tuple[Any, ...]) -> int:
    """Return the number of equations."""
    returned = fun(x.copy(), *args)
    return int(np.size(returned[0] if jac and not callable(jac) else returned))


def _overdetermined(
    fun: Callable[..., Any],
    jac: Any,
    x: Array,
    args: tuple[Any, ...],
    callback: Callable[[Array, Array], object] | None,
    xtol: float | None,
    ftol: float,
    limits: dict[str, Any],
) -> OptimizeResult:
    """Return the least sum of squares, as SciPy's "lm" does."""

    def watch(intermediate_result: OptimizeResult) -> None:
        if callback is not None:
            callback(intermediate_result.x, intermediate_result.fun)

    is_paired = bool(jac) and not callable(jac)
    result = least_squares(
        (lambda *given: fun(*given)[0]) if is_paired else fun,
        x,
        (lambda *given: fun(*given)[1]) if is_paired else jac or None,
        ftol=ftol,
        xtol=xtol,
        args=args,
        callback=watch,
        options=limits,
    )
    message = result.message.replace("Pass a larger max_nfev", "Raise maxiter").replace("max_nfev", "maxfev")
    result.update(status=result.verdict, message=message, cov_x=result.hess_inv)
    return result


def _iterate(
    iteration: SecantIteration,
    limits: Options,
    enough: float,
    callback: Callable[[Array, Array], object] | None,
) -> tuple[Status, int]:
    """Run to the end, and return the status and the number of iterations. Residuals of `enough` will do."""
    if not finite(iteration.residuals):
        return Status.UNDEFINED, 0
    nit = 0
    tolerance = TOLERANCE if limits.tol is None else max(limits.tol, 4.0 * EPS)
    maxiter = 200 + 20 * iteration.x.size if limits.maxiter is None else limits.maxiter
    try:
        while not (peak(iteration.residuals) < enough or iteration.is_solved(tolerance)):
            if nit >= maxiter:
                return Status.MAX_ITERATIONS, nit
            if not iteration.advance():
                if iteration.is_solved(tolerance, certainly=True):
                    break
                if iteration.has_new_sizes:
                    continue
                # Near 0 the rounding of other terms, as in sin(x + π), may be all that is left.
                return Status.SUCCESS if iteration.was_near else Status.STALLED, nit
            nit += 1
            if callback is not None:
                callback(iteration.x.copy(), iteration.residuals.copy())
    except BudgetSpent:
        return Status.MAX_EVALUATIONS, nit
    except StopIteration:  # only the callback's arrives as such
        return Status.CALLBACK, nit
    return Status.SUCCESS, nit
