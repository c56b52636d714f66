"""The lines of a printed fit."""

import math
from typing import Any

import numpy as np

from lincon.linalg.arrays import squared

MOST_LISTED = 30
"""Of a fit with more parameters only x is shown. Their errors may cost a solve each."""

MOST_DIGITS = 12
"""No more of a value are shown, however small its error is."""

PLAIN = range(-4, 7)
"""The powers of ten that are written out."""


def parameter_lines(result: Any) -> list[tuple[str, str]]:
    """Return a label and a text for each parameter; or none, if they are too many or have no errors."""
    if result.x.size > MOST_LISTED:
        return []
    names = result.get("names") or [f"x[{index}]" for index in range(result.x.size)]
    errors = np.sqrt(np.maximum(result.covariance.diagonal(), 0.0))
    if np.isnan(errors).all():
        return []
    is_determined = np.isfinite(result.hess_inv.diagonal())
    return [
        (name, _with_error(value, error, determined))
        for name, value, error, determined in zip(names, result.x, errors, is_determined, strict=True)
    ]


def goodness_lines(result: Any) -> list[tuple[str, str]]:
    """Return χ² with its degrees of freedom, and R² if the data are known."""
    residuals = result.residuals if "residuals" in result else result.fun
    freedom = result.get("dof", math.nan)
    text = f"{squared(residuals):.6g}" + (f" with {freedom} degrees of freedom" if freedom >= 0 else "")
    return [("χ²", text), *([("R²", f"{result.r_squared:.6g}")] if "r_squared" in result else [])]


def _with_error(value: float, error: float, is_determined: bool) -> str:
    """Show two digits of the error, and the value as far."""
    if error == 0.0:
        return f"{value:.8g} ± 0"
    if not math.isfinite(error):
        reason = "too few data to show their scatter" if is_determined else "not determined"
        return f"{value:.8g} ± {error} ({reason})"
    # The powers of ten of the first digit that is shown, and of the last.
    first = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(error)) - 1, first - MOST_DIGITS + 1)
    if first in PLAIN and last <= 0:
        return f"{value:.{-last}f} ± {error:#.2g}".rstrip(".")
    return f"{value:.{first - last}e} ± {error:.1e}"
