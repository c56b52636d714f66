"""The function that takes the place of `scipy.optimize.curve_fit`."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, solve_triangular

from lincon.linalg.arrays import Array, finite
from lincon.problem.inputs import real_array
from lincon.problem.squares import read_jacobian
from lincon.solver.fits.least_squares import fit_bounds, least_squares
from lincon.solver.options import warn
from lincon.solver.solver import Solver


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
        p0: The start. By default it is 1, or inside the bounds, for each further argument of `f`.
        sigma: The standard deviation of all observations or of each, or their covariance matrix.
        absolute_sigma: Whether `sigma` is known. If not, it is scaled to the scatter of the residuals.
        check_finite: Whether to refuse data with NaN or inf. It is True unless there is a `nan_policy`.
        bounds: `Bounds`, or `(lower, upper)`.
        method: As in `least_squares`.
        jac: The Jacobian of `f`, with the same arguments; or "2-point" or "3-point".
        full_output: Whether to return more.
        nan_policy: "omit" leaves out the observations that have a NaN, and "raise" refuses them.
        constraints: Those on the vector of parameters, in any form that `minimize` takes.
        **kwargs: Arguments of `least_squares`, such as `loss`; and `maxfev` for `max_nfev`.

    Returns:
        The parameters and their covariance along the active constraints. One that the data do not determine
        has infinite variance, with a warning. With `full_output` there follow a dict, the message and 1.
        The dict has `nfev`, the residuals `fvec`, and the whole `result` of `least_squares`.

    Raises:
        RuntimeError: The fit was not shown to be optimal. Its result is in the attribute `lincon_result`.

    Examples:
        >>> from scipy.optimize import LinearConstraint
        >>> through = LinearConstraint([2, 1], 5, 5)  # the line passes through (2, 5)
        >>> p, cov = curve_fit(lambda x, a, b: a * x + b, [0, 1, 3], [1.0, 3.2, 7.2], constraints=through)
        >>> p.round(6).tolist()
        [2.0, 1.0]
    """
    x, y, kept = _observations(
        xdata, ydata, nan_policy is None if check_finite is None else check_finite, nan_policy
    )
    whiten, start = _whitening(sigma, kept), _start(f, bounds) if p0 is None else p0
    if "args" in kwargs or "kwargs" in kwargs:
        raise ValueError("curve_fit takes no args or kwargs. Bind them to f with a lambda.")
    for name in sorted(kwargs.keys() & {"epsfcn", "factor", "diag"}):
        warn(f"{name}={kwargs.pop(name)!r} has no effect. See diff_step and x_scale in least_squares.")
    kwargs.setdefault("max_nfev", kwargs.pop("maxfev", None) or None)
    turn = np.transpose if kwargs.pop("col_deriv", False) else lambda matrix: matrix

    def residuals(p: Array) -> Array:
        model = np.asarray(f(x, *p))
        if y.size > 1 and model.shape not in ((), (1,), y.shape):
            raise ValueError(f"f returned the shape {model.shape}, but ydata has the shape {y.shape}.")
        return whiten((model - y).ravel()).astype(
            np.result_type(model, np.float16) if model.dtype.kind == "f" else None
        )

    def jacobian(p: Array) -> Array:
        return whiten(
            read_jacobian(turn(given := jac(x, *p)), (y.size if y.size > 1 else len(given), p.size))
        )

    result = least_squares(
        residuals,
        start,
        jacobian if callable(jac) else jac,
        bounds,
        method,
        constraints=constraints,
        **kwargs,
    )
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found. {result.message}")
        error.lincon_result = result  # type: ignore[attr-defined]
        raise error
    covariance = result.hess_inv if absolute_sigma else result.covariance
    if lost := np.flatnonzero(~np.isfinite(covariance.diagonal())).tolist():
        warn(
            f"Covariance of the parameters could not be estimated: the data do not determine those at {lost}."
        )
    more = {"nfev": result.nfev, "fvec": result.fun, "result": result}, result.message, 1
    return (result.x, covariance, *more[: 3 * bool(full_output)])


def _observations(
    xdata: Any, ydata: Any, check_finite: bool, nan_policy: str | None
) -> tuple[Any, Array, Any]:
    """Return the data that are to be fitted, and which observations those are."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy is {nan_policy!r}. Use None, 'raise' or 'omit'.")
    x, y = (
        real_array(xdata, "xdata") if isinstance(xdata, list | tuple | np.ndarray) else xdata,
        real_array(ydata, "ydata"),
    )
    table = hasattr(xdata, "isna")  # pandas has an observation in each row, and SciPy's arrays in each column
    gaps = (
        np.asarray(xdata.isna()).T
        if table
        else np.isnan(x)
        if isinstance(x, np.ndarray)
        else np.zeros(1, bool)
    )
    spoilt = not finite(y) or (isinstance(x, np.ndarray) and not finite(x))
    if (check_finite and spoilt) or (
        (nan_policy == "raise" or check_finite) and (gaps.any() or np.isnan(y).any())
    ):
        raise ValueError("The data contain NaN or inf. Remove those, or pass nan_policy='omit' for NaN.")
    kept = np.ones(y.size, dtype=bool)
    if nan_policy == "omit" and (gaps.any() or np.isnan(y).any()):
        kept = ~(np.isnan(y) | gaps.reshape(-1, y.size).any(axis=0))
        x, y = x[kept] if table else x[..., kept], y[kept]
    if not y.size:
        raise ValueError("ydata is empty, or holds nothing but NaN. There is nothing to fit.")
    return x, y, kept


def _whitening(sigma: Any, kept: Any) -> Callable[[Array], Array]:
    """Return the map that gives residuals, or rows of their Jacobian, unit variance."""
    errors = real_array(1.0 if sigma is None else sigma, "sigma")
    if errors.size == 1 or errors.shape == kept.shape:
        errors = errors.ravel() if errors.size == 1 else errors[kept]
        if (np.abs(errors) > 0.0).all():
            return lambda rows: (rows.T / errors).T
    elif errors.shape == 2 * kept.shape:
        root, failed = lapack.dpotrf(errors[np.ix_(kept, kept)], lower=True)
        if not failed and finite(root):
            return partial(solve_triangular, root, lower=True, check_finite=False)
    raise ValueError(
        f"sigma, of shape {errors.shape}, must be a positive number, one for each of the {kept.size} "
        "observations, or their positive definite covariance matrix."
    )


def _start(f: Callable[..., Any], bounds: Any) -> Array:
    named = [p for p in inspect.signature(f).parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    if len(named) < 2:
        raise ValueError("Unable to determine the number of fit parameters from the signature of f. Pass p0.")
    low, high = fit_bounds(bounds, len(named) - 1)
    with np.errstate(invalid="ignore"):
        guesses = np.array([0.5 * (low + high), low + 1.0, high - 1.0, np.ones(low.size)])
    return np.asarray(guesses[np.isfinite(guesses).argmax(axis=0), np.arange(low.size)])
