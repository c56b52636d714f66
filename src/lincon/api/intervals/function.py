"""The function `intervals`."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lincon.api.intervals.ends import find_end
from lincon.api.intervals.fits import FitProfile
from lincon.api.intervals.likelihoods import LikelihoodProfile
from lincon.api.intervals.profile import Profile
from lincon.api.intervals.quantities import quantities_of
from lincon.linalg.arrays import Array
from lincon.problem.options import warn


def intervals(result: Any, of: Callable[[Array], ArrayLike] | None = None, level: float = 0.95) -> Array:
    """Return profile-likelihood intervals, as Minuit's MINOS does.

    Each holds the values that a quantity takes over the feasible points whose cost is within the level's
    threshold of the minimum. So it may be skew, and may end at a limit. A fit has the threshold of the F
    test, unless `absolute_sigma` was set. That and a likelihood have the one of χ².

    Args:
        result: That of `least_squares`; all that `curve_fit` returns with `full_output`, or its dict or
            its `result`; or that of `minimize` on a negative log-likelihood, without a factor of 2.
        of: A function of x with one or many values, such as the model on a grid. By default it is x.
        level: The confidence, between 0 and 1.

    Returns:
        A row `(low, high)` for each value. An open end is infinite. It warns if it finds a lower minimum on
        its way, and if it cannot confirm an end.

    Raises:
        ValueError: The run had no success, or its function has been lost or has changed since.

    Examples:
        >>> from lincon import minimize
        >>> three_counts = minimize(lambda rate: rate[0] - 3 * np.log(rate[0]), [1], bounds=[(1e-9, None)])
        >>> intervals(three_counts).round(2).tolist()
        [[0.75, 7.78]]
    """
    result = _read_result(result)
    if not (isinstance(level, numbers.Real) and 0.0 < float(level) < 1.0):
        raise ValueError(f"level is {level!r}. Use a probability between 0 and 1, such as 0.95.")
    if not (of is None or callable(of)):
        raise TypeError(f"of is {of!r}. Pass a function of x, such as lambda x: x[0]; or None for all of x.")
    profile: Profile = (FitProfile if "covariance" in result else LikelihoodProfile)(result, float(level))
    rows = []
    unconfirmed = []
    for index, quantity in enumerate(quantities_of(result, of)):
        ends = [find_end(profile, quantity, sense) for sense in (-1.0, 1.0)]
        rows.append([end.value for end in ends])
        if not all(end.is_confirmed for end in ends):
            unconfirmed.append(index)
    if profile.lower is not None:
        warn(
            f"intervals found a minimum that is lower by {profile.lower.fall:.3g}, near x = "
            f"{profile.lower.x.tolist()}. Its intervals are those of the higher one. Solve again from there."
        )
    if unconfirmed:
        warn(
            f"The intervals in the rows {unconfirmed} may be too narrow: no minimum was confirmed at an end. "
            "The function may be rough or undefined there."
        )
    return np.array(rows, dtype=float)


def _read_result(given: Any) -> OptimizeResult:
    """Return the result itself, from any of the forms that hold one."""
    result = given[2] if isinstance(given, tuple) and len(given) == 5 else given
    if isinstance(result, Mapping) and "result" in result:
        result = result["result"]
    if not (isinstance(result, OptimizeResult) and "source" in result):
        raise TypeError(
            f"intervals cannot use this {type(given).__name__}. Pass the result of lincon's minimize or "
            "least_squares, or what its curve_fit returns with full_output=True."
        )
    if result.source.problem is None:
        raise ValueError("This result was pickled, and has lost its function. Solve again from its x.")
    if not (result.success and math.isfinite(result.get("cost", 0.0))):
        raise ValueError(f"intervals needs a minimum, but the run ended so: {result.message}")
    return result
