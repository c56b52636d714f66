"""The function that takes the place of `scipy.optimize.root`."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lincon.linalg.arrays import Array, finite
from lincon.plugins.hooks import describe_unknown
from lincon.problem.equations import Equations
from lincon.problem.halts import BudgetSpent, CarriedStop
from lincon.problem.inputs import read_start
from lincon.schemes.kkt.secant import SecantIteration
from lincon.solver.builder import resolve
from lincon.solver.memory import require_dense
from lincon.solver.options import Options, warn
from lincon.solver.status import MESSAGES, Status
from lincon.strategies import Memory, TrialSequence, UpdateFormula
from lincon.strategies.update.updater import Updater

TOLERANCE = 1e-10

_OPTIONS = ("maxiter", "maxfev", "cap", "seed")
_MESSAGES = MESSAGES | {
    Status.SUCCESS: "The residuals were checked at the returned point.",
    Status.STALLED: (
        "No step lowers the residuals, but they are not small. There may be no root near here: "
        "start elsewhere. If fun is noisy, raise tol; if jac was given, it may be wrong."
    ),
    Status.UNDEFINED: "fun is NaN or infinite at the start. Start where it is finite.",
}


def root(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | UpdateFormula = "barnes-cyclic",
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
            symmetric Jacobian, such as a gradient's.
        jac: The Jacobian; True if `fun` returns `(residuals, Jacobian)`; or None for differences. It is taken
            at the start, and again only when progress is poor.
        tol: A point is a root if changing x by this share of its size could explain each residual; 1e-10 by
            default. It does not depend on the units of `fun`.
        callback: Called as `callback(x, residuals)` after each iteration. It may raise StopIteration.
        options: `maxiter` and `maxfev`, the most iterations and calls of `fun`; `cap`, the most that one
            step may change a variable; and `seed`, for an update that draws random numbers.

    Returns:
        `x`, `fun` (the residuals), `success`, `status` (a `Status`), `message`, `nit`, `nfev`, `njev`, and
        `counts`, the tallies of skipped updates.

    Examples:
        >>> result = root(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] + 1], [1, 1])
        >>> result.success, result.x.round(8).tolist()
        (True, [3.0, 4.0])
    """
    x, given = read_start(x0), _known_options(options or {})
    search = TrialSequence(cap=given.pop("cap", math.inf))
    limits = Options(tol=tol, **given)
    require_dense(x.size, limits, "root keeps a dense n × n Jacobian", "")
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback is {callback!r}, which cannot be called. Pass a function or None.")
    equations = Equations(
        fun, jac, args if isinstance(args, tuple) else (args,), x, limits.maxfev or math.inf
    )
    try:
        updater = Updater(resolve("update", method), Memory(seed=limits.seed), Counter())
        iteration = SecantIteration(equations, x, updater, search)
        status, nit = _iterate(iteration, limits, callback)
    except CarriedStop as stop:
        raise stop.original from None
    return OptimizeResult(  # type: ignore[call-arg]  # the stubs admit no fields
        x=iteration.x,
        fun=iteration.residuals,
        nit=nit,
        nfev=equations.nfev,
        njev=equations.nfev if jac and not callable(jac) else equations.njev,  # a pair holds a Jacobian
        success=status is Status.SUCCESS,
        status=status,
        message=_MESSAGES[status],
        counts=dict(updater.counts),
    )


def _known_options(options: Mapping[str, Any]) -> dict[str, Any]:
    for name in sorted(options.keys() - _OPTIONS, key=str):
        warn(f"{describe_unknown('option', name, _OPTIONS)} It has no effect.")
    return {name: value for name, value in options.items() if name in _OPTIONS and value is not None}


def _iterate(
    iteration: SecantIteration, limits: Options, callback: Callable[[Array, Array], object] | None
) -> tuple[Status, int]:
    """Run to the end, and return the status and the number of iterations."""
    if not finite(iteration.residuals):
        return Status.UNDEFINED, 0
    nit, tolerance = 0, TOLERANCE if limits.tol is None else limits.tol
    maxiter = 200 + 20 * iteration.x.size if limits.maxiter is None else limits.maxiter
    try:
        while not iteration.is_solved(tolerance):
            if nit >= maxiter:
                return Status.MAX_ITERATIONS, nit
            if not iteration.advance():
                return Status.SUCCESS if iteration.is_solved(
                    tolerance, certainly=True
                ) else Status.STALLED, nit
            nit += 1
            if callback is not None:
                callback(iteration.x.copy(), iteration.residuals.copy())
    except BudgetSpent:
        return Status.MAX_EVALUATIONS, nit
    except StopIteration:  # only the callback's arrives as such
        return Status.CALLBACK, nit
    return Status.SUCCESS, nit
