"""Read the observations of `curve_fit` and their errors as they are given, or refuse them by name."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.linalg import issymmetric, lapack, solve_triangular
from scipy.sparse.csgraph import connected_components

from lincon.linalg.arrays import Array, Mask, finite
from lincon.linalg.interior.factors import crowded
from lincon.linalg.matrices import scaled_rows
from lincon.problem.inputs import real_array

_REMEDY = "Remove those observations, or pass nan_policy='omit'."


@attrs.frozen(eq=False)
class Observations:
    """The data of a fit.

    Attributes:
        x: The model's first argument.
        y: The values that the model is to return for it.
        kept: Which of the observations that were given are fitted.
        modelled: Which of them x and y still hold. The model's values for any others are left out.
    """

    x: Any
    y: Array
    kept: Mask
    modelled: Mask
    _selection: Mask | None = attrs.field(init=False)

    @_selection.default
    def _fitted_among_modelled(self) -> Mask | None:
        is_fitted = self.kept[self.modelled]
        return None if is_fitted.all() else is_fitted

    def fitted(self, rows: Any) -> Any:
        """Return those of the model's values, or of the rows of its Jacobian, that are fitted."""
        return rows if self._selection is None else rows[self._selection]


def read_observations(
    xdata: Any, ydata: Any, check_finite: bool | None, nan_policy: str | None
) -> Observations:
    """Return the data. A list or an array becomes floats, and any other xdata stays untouched."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy is {nan_policy!r}. Use None, 'raise' or 'omit'.")
    is_array = isinstance(xdata, list | tuple | np.ndarray)
    x = real_array(xdata, "xdata") if is_array else xdata
    y = real_array(ydata, "ydata")
    visible = x if is_array else _gaps_of_column(x)
    kept = np.ones(y.shape, dtype=bool)

    if nan_policy == "omit":
        kept = ~(np.isnan(y) | _gaps(visible, y.shape))
    refuses_nan = nan_policy is None if check_finite is None else check_finite
    for name, given, numbers in (("xdata", xdata, visible), ("ydata", ydata, y)):
        if nan_policy != "omit" and np.ma.is_masked(given):
            raise ValueError(f"{name} has masked values. {_REMEDY}")
        if nan_policy != "omit" and (refuses_nan or nan_policy == "raise") and np.isnan(numbers).any():
            raise ValueError(
                f"The data contain NaN or inf: {name} has a NaN, a NaT, a mask or a gap. {_REMEDY}"
            )
        if check_finite is not False and np.isinf(numbers).any():
            raise ValueError(f"The data contain NaN or inf: {name} has an inf. Remove those observations.")
    if not kept.any():
        raise ValueError("ydata is empty, or holds nothing but NaN. There is nothing to fit.")

    if not kept.all() and is_array and x.shape[-y.ndim :] == y.shape:
        return Observations(x[..., kept], y[kept], kept, modelled=kept)
    return Observations(x, y, kept, modelled=np.ones(y.shape, dtype=bool))


def _gaps_of_column(x: Any) -> Array:
    """Return NaN for each gap in a pandas column. Of a table, only the model knows which columns count."""
    if hasattr(x, "isna") and np.ndim(x) == 1:
        return np.where(x.isna(), np.nan, 0.0)
    return np.zeros(0)


def _gaps(x: Array, shape: tuple[int, ...]) -> Any:
    """Return which observations have a NaN in an array that holds them along its last axes."""
    if not np.isnan(x).any():
        return False
    if x.shape[-len(shape) :] != shape:
        raise ValueError(
            f"nan_policy='omit' needs xdata to be an array whose shape ends in {shape}, or a pandas "
            "table with a row for each observation. Transpose it, or remove the NaN yourself."
        )
    return np.isnan(x).reshape(-1, *shape).any(axis=0)


def incomplete_rows(observations: Observations) -> Mask:
    """Return the observations that are kept, though their row of a pandas table has a gap."""
    x, kept = observations.x, observations.kept
    if not (hasattr(x, "isna") and np.ndim(x) == 2 and (len(x),) == kept.shape):
        return np.zeros(kept.shape, dtype=bool)
    return np.asarray(kept & np.asarray(x.isna()).any(axis=1))


@attrs.frozen(eq=False)
class Whitening:
    """The map that gives residuals, or the rows of their Jacobian, unit variance.

    Attributes:
        root: The standard deviations, or the lower Cholesky factor of the covariance.
    """

    root: Array

    def __call__(self, rows: Array) -> Array:
        """Return the rows, whitened."""
        if self.root.ndim == 2:
            return np.asarray(solve_triangular(self.root, rows, lower=True, check_finite=False))
        return (rows.T / self.root).T

    def of_jacobian(self, jacobian: Any) -> Any:
        """Return a Jacobian, whitened. A sparse one stays so, unless the correlations fill its rows."""
        if isinstance(jacobian, np.ndarray):
            return self(jacobian)
        if self.root.ndim < 2:
            return scaled_rows(jacobian, np.broadcast_to(1.0 / self.root, jacobian.shape[0]))
        whitened = self(jacobian.toarray())  # no larger than the covariance itself
        stored = sparse.csr_array(whitened)
        return whitened if crowded(stored).any() else stored

    def of_pattern(self, pattern: sparse.csr_array) -> sparse.csr_array | None:
        """Return the pattern of the whitened Jacobian; or None, if the correlations fill its rows."""
        if self.root.ndim < 2:
            return pattern
        # Observations that are correlated, even through others, share their parameters.
        groups = connected_components(sparse.csr_array(self.root), directed=False)[1]
        members = sparse.csr_array((np.ones(groups.size), (np.arange(groups.size), groups)))
        widened = members @ (members.T @ pattern.astype(float))
        return None if crowded(widened).any() else widened


def without_weightless(data: Observations, sigma: Any) -> Observations:
    """Leave out the observations whose `sigma` is inf. They are no data, and add no degree of freedom."""
    errors = real_array(1.0 if sigma is None else sigma, "sigma")
    if errors.size != data.kept.size or not np.isposinf(errors).any():
        return data
    has_weight = ~np.isposinf(errors).reshape(data.kept.shape)
    kept = data.kept & has_weight
    if not kept.any():
        raise ValueError("sigma is inf for every observation. There is nothing to fit.")
    return attrs.evolve(data, kept=kept)


def read_sigma(sigma: Any, kept: Mask) -> Whitening:
    """Return the whitening of the observations that are kept."""
    errors = real_array(1.0 if sigma is None else sigma, "sigma")
    count = kept.size
    flat = kept.ravel()
    if errors.size == 1 or errors.squeeze().shape in (kept.squeeze().shape, (count,)):
        deviations = np.broadcast_to(errors.ravel(), count)
        unusable = np.flatnonzero(flat & ~(deviations > 0.0))
        if unusable.size:
            first = deviations[unusable[0]]
            found = "NaN or masked" if np.isnan(first) else f"{first:g}"
            raise ValueError(
                f"sigma is {found} for observation {unusable[0]}. Give each observation an error above 0, as "
                "max(sqrt(count), 1) does for an empty bin; or remove it."
            )
        return Whitening(errors.ravel() if errors.size == 1 else deviations[flat])
    if errors.shape != (count, count):
        raise ValueError(
            f"sigma has the shape {errors.shape}, but ydata has the shape {kept.shape}. Give one number, one "
            f"for each observation in the shape of ydata, or their {count} × {count} covariance matrix."
        )
    matrix = errors[np.ix_(flat, flat)]
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not finite(root) or not issymmetric(matrix, atol=1e-6 * matrix.max()):
        raise ValueError(
            "sigma is a matrix, but not a covariance: it must be symmetric and positive definite."
        )
    return Whitening(root)
