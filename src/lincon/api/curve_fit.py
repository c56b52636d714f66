"""The function that takes the place of `scipy.optimize.curve_fit`."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from lincon.api.attempts import Lenient
from lincon.api.least_squares import fit_bounds, least_squares
from lincon.api.minimize import minimize
from lincon.api.no_start import Search
from lincon.api.observations import (
    Observations,
    Whitening,
    incomplete_rows,
    read_observations,
    read_sigma,
    without_weightless,
)
from lincon.compose.solver import Solver
from lincon.linalg.arrays import Array, squared
from lincon.problem.inputs import read_start, real_array
from lincon.problem.options import warn
from lincon.problem.sampling.coloured import read_pattern
from lincon.problem.squares import read_jacobian
from lincon.problem.statement import Problem
from lincon.result.status import Status

OUT_OF_RANGE = (ArithmeticError, ValueError)
"""What `math` raises where NumPy returns inf or NaN."""


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | Solver | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `ydata = f(xdata, *parameters)`, under bounds and any constraints on the parameters.

    The arguments are those of `scipy.optimize.curve_fit`, and `constraints`.

    Args:
        f: The model.
        xdata: Its first argument. A list or an array becomes floats; anything else is passed as it is.
        ydata: The observations.
        p0: The start. Without one it fits from 1, or from inside the bounds. Unless that leaves only noise,
            it tries guesses from the data, and fits again from a lower one. It warns if the data stay
            unexplained. Where `f` raises an ArithmeticError or a ValueError, it then counts as undefined.
        sigma: The standard deviation of all observations or of each, or their covariance matrix. One
            whose `sigma` is inf is left out.
        absolute_sigma: Whether `sigma` is known. If not, it is scaled to the scatter of the residuals.
        check_finite: Whether to refuse data with NaN or inf. It is True unless there is a `nan_policy`.
        bounds: `Bounds`, or `(lower, upper)`.
        method: As in `least_squares`.
        jac: The Jacobian of `f`, with the same arguments; or "2-point" or "3-point".
        full_output: Whether to return more.
        nan_policy: "omit" leaves out the observations that have a gap or a mask, and "raise" refuses them.
        constraints: Those on the vector of parameters, in any form that `minimize` takes.
        **kwargs: Arguments of `least_squares`, such as `loss`; and MINPACK's `maxfev` and `epsfcn`.

    Returns:
        The parameters and their covariance, given the equalities. One that the data do not determine has
        infinite variance, with a warning. With `full_output` there follow a dict, the message and 1.
        The dict has `nfev`, the residuals `fvec`, and the whole `result` of `least_squares`, with the
        parameters' `names` and `r_squared`. Printed, that is a report of the fit.

    Raises:
        RuntimeError: The fit was not shown to be optimal. Its result is in the attribute `lincon_result`.

    Examples:
        >>> from scipy.optimize import LinearConstraint
        >>> through = LinearConstraint([2, 1], 5, 5)  # the line passes through (2, 5)
        >>> p, cov = curve_fit(lambda x, a, b: a * x + b, [0, 1, 3], [1.0, 3.2, 7.2], constraints=through)
        >>> p.round(6).tolist()
        [2.0, 1.0]
    """
    data = read_observations(xdata, ydata, check_finite, nan_policy)
    start = _start(f, bounds) if p0 is None else read_start(p0, "p0")
    by_columns = kwargs.pop("col_deriv", False)
    lower, upper = fit_bounds(bounds, start.size)
    is_minpack = method == "lm" or (method is None and not np.isfinite([lower, upper]).any())
    arguments = _for_least_squares(kwargs, is_minpack)
    if incomplete_rows(data).any():
        within = Problem(np.sum, start, bounds=Bounds(lower, upper), constraints=constraints)
        data = _without_gaps(f, data, within, nan_policy)
    data = without_weightless(data, sigma)
    model = _Model(f, jac, by_columns, data, read_sigma(sigma, data.kept))
    may_search = p0 is None and arguments.get("jac_sparsity") is None
    if arguments.get("jac_sparsity") is not None and not callable(jac):
        arguments["jac_sparsity"] = model.pattern(arguments["jac_sparsity"], start.size)

    is_printed = arguments.get("verbose") == 1
    if is_printed:
        del arguments["verbose"]

    residuals: Callable[..., Any] = model.residuals
    jacobian = model.jacobian if callable(jac) else jac
    if p0 is None:  # then no point is of the user's choice
        residuals = Lenient(residuals, OUT_OF_RANGE)
        jacobian = Lenient(jacobian, refusals=()) if callable(jac) else jac

    def fit(x0: Array, **changes: Any) -> OptimizeResult:
        given = {**arguments, "constraints": constraints, **changes}
        result = least_squares(residuals, x0, jacobian, Bounds(lower, upper), method, **given)
        result.update(names=_names(f, start.size), r_squared=model.r_squared(result.fun))
        return result

    search = Search(fit, data, _options_of(arguments))
    result = search.result(start) if may_search else fit(start)
    if p0 is None and result.verdict is Status.UNDEFINED:
        model.residuals(result.x)  # a model that raises wherever it is called has a fault of its own
    if absolute_sigma and arguments.get("loss", "linear") == "linear":  # outliers obey no sigma
        result.update(covariance=result.hess_inv, source=attrs.evolve(result.source, absolute_sigma=True))
    if is_printed:
        print(result)
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message.replace('max_nfev', 'maxfev')}")
        error.lincon_result = result  # type: ignore[attr-defined]
        raise error
    if may_search and search.misses_the_data(result):
        warn(
            f"This fit explains little of the data (R² = {result.r_squared:.2g}), and no guess led to a "
            "better one. Give a p0 with the rough size of each parameter, or check the model."
        )
    covariance = result.covariance
    if lost := np.flatnonzero(~np.isfinite(covariance.diagonal())).tolist():
        warn(
            f"Covariance of the parameters could not be estimated for those at {lost}: the data do not "
            "determine them, or are too few to show their own scatter."
        )
    details = {"nfev": result.nfev, "fvec": result.fun, "result": result}
    return (result.x, covariance, details, result.message, 1) if full_output else (result.x, covariance)


def _options_of(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the options of a run that these arguments of `least_squares` hold."""
    named = {name: arguments[name] for name in ("max_nfev", "workers") if name in arguments}
    return {**named, **(arguments.get("options") or {})}


@attrs.frozen(eq=False)
class _Model:
    """The whitened residuals of a model. It can be sent to another process if the model can."""

    f: Callable[..., Any]
    jac: Any
    by_columns: bool
    data: Observations
    whiten: Whitening

    def residuals(self, parameters: Array) -> Array:
        y = self.data.y
        values = _values(self.f, self.data, parameters)
        residuals = self.whiten(self.data.fitted((values - y).ravel()))
        # The type tells how finely the model is rounded, and so how long differences must be.
        return residuals.astype(values.dtype if values.dtype.kind in "fc" else float)

    def jacobian(self, parameters: Array) -> Any:
        given = self.jac(self.data.x, *parameters)
        if self.by_columns:
            given = np.transpose(given)
        count = self.data.y.size if self.data.y.size > 1 else np.shape(given)[0]
        return self.whiten.of_jacobian(self.data.fitted(read_jacobian(given, (count, parameters.size))))

    def pattern(self, given: Any, n: int) -> Any:
        """Return the pattern of the residuals from that of f, which has a row for each observation."""
        kept = self.data.kept.ravel()
        if kept.all() and self.whiten.root.ndim < 2:
            return given
        if np.shape(given)[:1] == (np.count_nonzero(kept),):  # as in SciPy, it lacks the omitted ones already
            kept = kept[kept]
        return self.whiten.of_pattern(read_pattern(given, (kept.size, n), "jac_sparsity")[kept])

    @np.errstate(all="ignore")
    def r_squared(self, residuals: Array) -> float:
        """Return the share of the best constant's sum of squares that the model explains."""
        y = self.whiten(self.data.fitted(self.data.y.ravel()))
        ones = self.whiten(np.ones(y.size))
        total = squared(y - ones * (ones @ y) / (ones @ ones))
        return 1.0 - squared(residuals) / total if total > 0.0 else math.nan


def _names(f: Callable[..., Any], n: int) -> tuple[str, ...]:
    """Return the parameters' names in the signature of f. Those that it gathers, as in `*p`, are numbered."""
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    named = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][1 : n + 1]
    rest = next((p.name for p in parameters if p.kind is p.VAR_POSITIONAL), "p")
    return (*named, *(f"{rest}[{index}]" for index in range(n - len(named))))


def _values(f: Callable[..., Any], data: Observations, parameters: Array) -> Any:
    returned = f(data.x, *parameters)
    values = real_array(returned, "The value of f") if np.ma.is_masked(returned) else np.asarray(returned)
    if data.y.size > 1 and values.shape not in ((), (1,), data.y.shape):
        raise ValueError(f"f returned the shape {values.shape}, but ydata has the shape {data.y.shape}.")
    return values


def _without_gaps(
    f: Callable[..., Any], data: Observations, within: Problem, policy: str | None
) -> Observations:
    """Leave out the rows whose gaps reach the model's value at a feasible start; or refuse them."""
    start = minimize(np.sum, within.x0, bounds=within.bounds, constraints=within.constraints, maxfev=1)
    if not np.isfinite(start.fun):
        return data
    spoilt = incomplete_rows(data) & np.isnan(real_array(_values(f, data, start.x), "The value of f"))
    if spoilt.any() and policy != "omit":
        raise ValueError(
            f"The data contain NaN or inf: row {spoilt.argmax()} of xdata has a gap that the model uses. "
            "Remove those observations, or pass nan_policy='omit'."
        )
    return attrs.evolve(data, kept=data.kept & ~spoilt)


def _for_least_squares(kwargs: dict[str, Any], is_minpack: bool) -> dict[str, Any]:
    """Translate the keywords that SciPy passes on to MINPACK, whose `maxfev` counts differences too."""
    if clash := kwargs.keys() & {"args", "kwargs"}:
        raise ValueError(f"curve_fit takes no {min(clash)}. Bind further arguments to f with a lambda.")
    for name in sorted(kwargs.keys() & {"factor", "diag"}):
        warn(f"{name}={kwargs.pop(name)!r} has no effect. See x_scale in least_squares.")
    if noise := kwargs.pop("epsfcn", None):
        kwargs.setdefault("diff_step", math.sqrt(noise))
    if most := kwargs.pop("maxfev", None):  # to MINPACK, 0 is its default
        if is_minpack:
            kwargs["options"] = {"maxfev": most, **(kwargs.get("options") or {})}
        else:
            kwargs["max_nfev"] = min(most, kwargs.get("max_nfev") or most)
    return kwargs


@np.errstate(invalid="ignore")
def _start(f: Callable[..., Any], bounds: Any) -> Array:
    """Return SciPy's start: the middle of the bounds, or 1 inside the only one, or 1."""
    n = sum(p.kind <= p.POSITIONAL_OR_KEYWORD for p in inspect.signature(f).parameters.values()) - 1
    if n < 1:
        raise ValueError("Unable to determine the number of fit parameters from the signature of f. Pass p0.")
    low, high = fit_bounds(bounds, n)
    guesses = [0.5 * (low + high), low + 1.0, high - 1.0]
    return np.select(list(np.isfinite(guesses)), guesses, 1.0)
