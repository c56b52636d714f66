"""Read starts, bounds and limits, however they are spelt."""

import inspect
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from lincon.linalg.arrays import Array, finite
from lincon.linalg.matrices import as_csr, with_entries

BEYOND_REACH = 1e250
"""A limit this large stands for none; arithmetic with it would overflow."""


def real_array(given: Any, what: str) -> Array:
    """Return a float64 copy, or say that `what` is not made of real numbers."""
    if type(given) is np.ndarray and given.dtype == float:  # as most functions return
        return np.array(given)
    if given is None:
        raise TypeError(f"{what} is None, but must consist of real numbers.")
    try:
        if isinstance(given, np.ma.MaskedArray):
            return np.where(given.mask, np.nan, real_array(given.data, what))
        if isinstance(given, list | tuple) and given and any(map(np.ma.isMaskedArray, given)):
            return np.array([real_array(part, what) for part in given])
        array = np.asarray(given)
        if array.dtype.kind in "mM":
            return np.where(np.isnat(array), np.nan, array.astype(float))
        if array.dtype.kind != "c":
            return np.array(array, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{what} must consist of real numbers in a regular shape, with NaN for a gap: {error}"
        ) from None
    raise TypeError(
        f"{what} is complex. Use real numbers, with real and imaginary parts as separate entries."
    )


def read_matrix(given: Any, shape: tuple[int, int], what: str) -> Any:
    """Return a copy of a Jacobian: a `csr_array` if it is sparse, and else an array."""
    if not hasattr(given, "tocsr"):
        return shaped_jacobian(real_array(given, what), shape, f"{what} has shape", "component")
    matrix = as_csr(given)
    if matrix.shape != shape:
        matrix = as_csr(shaped_jacobian(matrix, shape, f"{what} has shape", "component"))
    own = with_entries(matrix, real_array(matrix.data, what))
    own.indices = matrix.indices.copy()
    own.indptr = matrix.indptr.copy()
    own.sum_duplicates()
    return own


def shaped_jacobian(matrix: Any, shape: tuple[int, int], opening: str, row: str) -> Any:
    """Give a Jacobian its shape, which it may lack only in axes of length 1; or refuse it in these words."""
    if [k for k in matrix.shape if k != 1] != [k for k in shape if k != 1]:
        raise ValueError(
            f"{opening} {matrix.shape}, not {shape}. "
            f"Return a row for each {row} and a column for each variable."
        )
    return matrix.reshape(shape)


def read_start(x0: Any, name: str = "x0") -> Array:
    """Return x0 as a vector of its own."""
    start = np.atleast_1d(real_array(x0, name))
    if start.ndim != 1 or not start.size:
        raise ValueError(
            f"{name} has shape {start.shape}. Pass a flat sequence with one entry for each variable."
        )
    if not finite(start):
        index = int(np.argmin(np.isfinite(start)))
        raise ValueError(
            f"{name}[{index}] is {start[index]}. Start from finite values; they need not be feasible."
        )
    return start


def read_arguments(given: Any, function: Any) -> tuple[Any, ...]:
    """Return the `args` of a constraint's dict. Any sequence is unpacked, as in SciPy.

    Where SciPy would fail, it is one argument: a number, or an array that the function can only take whole.
    """
    if isinstance(given, tuple | list):
        return tuple(given)
    try:
        unpacked = tuple(given)
    except TypeError:
        return (given,)
    return unpacked if _takes(function, 1 + len(unpacked)) or not _takes(function, 2) else (given,)


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # some built-in functions have no signature
        pass
    return True


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """Return the lower and upper bounds of n variables."""
    if isinstance(bounds, Bounds):
        return read_limits(bounds.lb, bounds.ub, n, "bounds")
    if hasattr(bounds, "isna"):  # pandas has turned each None into NaN
        bounds = np.where(bounds.isna(), np.array(None), bounds.to_numpy(dtype=object)).tolist()
    try:
        pairs = [] if bounds is None else [(low, high) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a Bounds object, or one (low, high) pair for each variable."
        ) from None
    if not pairs:
        return np.full(n, -np.inf), np.full(n, np.inf)
    return read_limits([low for low, _ in pairs], [high for _, high in pairs], n, "bounds")


def read_limits(low: Any, high: Any, count: int, what: str) -> tuple[Array, Array]:
    """Return `count` lower and upper limits, where None means no limit."""
    low = _read_side(low, -np.inf, count, what)
    high = _read_side(high, np.inf, count, what)
    crossed = low > high
    if np.count_nonzero(crossed):  # perhaps one number, rounded in two ways
        high = np.where(crossed & np.isclose(low, high, rtol=1e-14, atol=0.0), low, high)
    sound = (low <= high) & (low < np.inf) & (high > -np.inf)
    index = int(sound.argmin())
    if not sound[index]:
        raise ValueError(
            f"Entry {index} of {what} has the lower limit {low[index]} and the upper limit {high[index]}. "
            "Give the lower one first, and use None or an infinity of the right sign for no limit."
        )
    low[low < -BEYOND_REACH] = -np.inf
    high[high > BEYOND_REACH] = np.inf
    return low, high


def _entries(side: Any, what: str) -> list[Any]:
    """Return the limits one by one, each taken out of any array of one element that holds it."""
    listed = side if isinstance(side, list | tuple) else np.array(side, dtype=object).ravel()
    if set(map(type, listed)) <= {int, float, type(None)}:
        return list(listed)
    entries: list[Any] = [e if e is None else np.array(e, dtype=object) for e in listed]
    if len(entries) == 1:
        return list(np.ravel(entries[0]))
    for index, entry in enumerate(entries):
        if isinstance(entry, np.ndarray) and entry.size != 1:
            raise ValueError(f"Entry {index} of {what} has {entry.size} numbers for one limit. Give one.")
    return [entry.item() if isinstance(entry, np.ndarray) else entry for entry in entries]


def _read_side(side: Any, absent: float, count: int, what: str) -> Array:
    if getattr(side, "dtype", None) != np.float64:
        side = [absent if entry is None else entry for entry in _entries(side, what)]
    limits = real_array(side, f"The limits of {what}").ravel()
    if limits.size not in (1, count):
        raise ValueError(
            f"{what} has limits for {limits.size} entries, but there are {count}. Give one for each."
        )
    return limits if limits.size == count else np.full(count, limits[0])
