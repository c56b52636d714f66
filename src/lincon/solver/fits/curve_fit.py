"""The function that takes the place of `scipy.optimize.curve_fit`."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import issymmetric, lapack, solve_triangular

from lincon.linalg.arrays import Array, Mask, finite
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
    whiten, by_columns = _whitening(sigma, kept), kwargs.pop("col_deriv", False)

    def residuals(p: Array) -> Array:
        model = np.asarray(f(x, *p))
        if y.size > 1 and model.shape not in ((), (1,), y.shape):
            raise ValueError(f"f returned the shape {model.shape}, but ydata has the shape {y.shape}.")
        # The type tells how finely the model is rounded, and so how long differences must be.
        return whiten((model - y).ravel()).astype(model.dtype if model.dtype.kind in "fc" else float)

    def jacobian(p: Array) -> Array:
        given = np.transpose(jac(x, *p)) if by_columns else jac(x, *p)
        return whiten(read_jacobian(given, (y.size if y.size > 1 else len(given), p.size)))

    result = least_squares(
        residuals,
        _start(f, bounds) if p0 is None else p0,
        jacobian if callable(jac) else jac,
        bounds,
        method,
        constraints=constraints,
        **_for_least_squares(kwargs),
    )
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.lincon_result = result  # type: ignore[attr-defined]
        raise error
    covariance = result.hess_inv if absolute_sigma else result.covariance
    if lost := np.flatnonzero(~np.isfinite(covariance.diagonal())).tolist():
        warn(
            f"Covariance of the parameters could not be estimated for those at {lost}: the data do not "
            "determine them, or are too few to show their own scatter."
        )
    details = {"nfev": result.nfev, "fvec": result.fun, "result": result}
    return (result.x, covariance, details, result.message, 1) if full_output else (result.x, covariance)


def _for_least_squares(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Translate the keywords that SciPy passes on to MINPACK."""
    if clash := kwargs.keys() & {"args", "kwargs"}:
        raise ValueError(f"curve_fit takes no {min(clash)}. Bind further arguments to f with a lambda.")
    for name in sorted(kwargs.keys() & {"epsfcn", "factor", "diag"}):
        warn(f"{name}={kwargs.pop(name)!r} has no effect. See diff_step and x_scale in least_squares.")
    budgets = kwargs.pop("maxfev", None) or None, kwargs.get("max_nfev")  # to MINPACK, 0 is its default
    return kwargs | {"max_nfev": min((most for most in budgets if most is not None), default=None)}


def _observations(
    xdata: Any, ydata: Any, check_finite: bool, nan_policy: str | None
) -> tuple[Any, Array, Mask]:
    """Return the data that are to be fitted, and which observations those are."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy is {nan_policy!r}. Use None, 'raise' or 'omit'.")
    x = real_array(xdata, "xdata") if isinstance(xdata, list | tuple | np.ndarray) else xdata
    y = real_array(ydata, "ydata")
    kept = np.ones(y.shape, dtype=bool)
    if nan_policy == "omit" and (np.isnan(y).any() or np.isnan(_numbers(x)).any()):
        if _numbers(x).shape[-y.ndim :] != y.shape:
            raise ValueError(
                f"nan_policy='omit' needs xdata to be an array whose shape ends in {y.shape}, or a pandas "
                "table with a row for each observation. Transpose it, or remove the NaN yourself."
            )
        kept = ~(np.isnan(y) | np.isnan(_numbers(x)).reshape(-1, *y.shape).any(axis=0))
        x, y = x[..., kept] if isinstance(x, np.ndarray) else x[kept], y[kept]
    entries = np.append(_numbers(x), y)
    if (check_finite and not finite(entries)) or (nan_policy == "raise" and np.isnan(entries).any()):
        raise ValueError("The data contain NaN or inf. Remove those, or pass nan_policy='omit' for NaN.")
    if not y.size:
        raise ValueError("ydata is empty, or holds nothing but NaN. There is nothing to fit.")
    return x, y, kept.ravel()


def _numbers(x: Any) -> Array:
    """Return what can be seen of the gaps in xdata, with the observations along the last axis."""
    if hasattr(x, "isna"):  # pandas has one in each row, and not only numbers
        return np.where(x.isna(), np.nan, 0.0).T
    return x if isinstance(x, np.ndarray) else np.zeros(0)


def _whitening(sigma: Any, kept: Mask) -> Callable[[Array], Array]:
    """Return the map that gives residuals, or rows of their Jacobian, unit variance."""
    errors = real_array(1.0 if sigma is None else sigma, "sigma")
    if errors.size in (1, kept.size):
        errors = errors.ravel() if errors.size == 1 else errors.ravel()[kept]
        if (np.abs(errors) > 0.0).all():
            return lambda rows: (rows.T / errors).T
    elif errors.shape == (kept.size, kept.size):
        root, failed = lapack.dpotrf(matrix := errors[np.ix_(kept, kept)], lower=True)
        if not failed and finite(root) and issymmetric(matrix, atol=1e-6 * matrix.max()):
            return partial(solve_triangular, root, lower=True, check_finite=False)
    raise ValueError(
        f"sigma must be a positive number, one for each of the {kept.size} observations, or their symmetric "
        f"and positive definite covariance matrix. It has the shape {np.shape(sigma)}."
    )


@np.errstate(invalid="ignore")
def _start(f: Callable[..., Any], bounds: Any) -> Array:
    """Return SciPy's start: the middle of the bounds, or 1 inside the only one, or 1."""
    n = sum(p.kind <= p.POSITIONAL_OR_KEYWORD for p in inspect.signature(f).parameters.values()) - 1
    if n < 1:
        raise ValueError("Unable to determine the number of fit parameters from the signature of f. Pass p0.")
    low, high = fit_bounds(bounds, n)
    guesses = [0.5 * (low + high), low + 1.0, high - 1.0]
    return np.select(list(np.isfinite(guesses)), guesses, 1.0)
