"""The inverse Hessian of one result, measured when it is first read."""

import contextlib

import numpy as np

from lincon.linalg.arrays import Array
from lincon.problem.halts import Halt
from lincon.problem.options import warn
from lincon.result.inverse_hessian.dense import dense_inverse
from lincon.result.inverse_hessian.products import inverse_times
from lincon.result.inverse_hessian.site import Site, Unmeasurable

_GONE = "the function is not stored with a result. Read hess_inv.todense() before you pickle it"


class Measurement:
    """Holds the user's functions until it has the matrix. After a large run it has none, and keeps them.

    Attributes:
        n: The number of variables.
        is_large: Whether each product is a solve of its own.
    """

    def __init__(self, n: int, site: Site | None, is_large: bool, matrix: Array | None = None) -> None:
        self.n = n
        self.is_large = is_large
        self._site = site
        self._matrix = matrix

    def times(self, columns: Array) -> Array:
        """Return the product with these columns; or with a warning, NaN."""
        try:
            return self._times(columns)
        except Unmeasurable as reason:
            warn(f"hess_inv is NaN: {reason}.")
            return np.full(columns.shape, np.nan)

    def _times(self, columns: Array) -> Array:
        if self._matrix is None:
            if self._site is None:
                raise Unmeasurable(_GONE)
            with contextlib.suppress(Halt), self._site.visited() as lagrangian:
                if self.is_large:
                    return inverse_times(self._site, lagrangian, columns)
                self._matrix = dense_inverse(self._site, lagrangian)
            if self._matrix is None:
                raise Unmeasurable("fun falls without bound beside x, or a constraint is not linear there")
            self._site = None
        is_lost = np.isinf(self._matrix)
        if not is_lost.any():
            return np.asarray(self._matrix @ columns)
        # A variable that is not in a column has no part in its product, however large its variance.
        return np.where(is_lost @ (columns != 0.0), np.inf, np.where(is_lost, 0.0, self._matrix) @ columns)

    def __deepcopy__(self, memo: dict[int, object]) -> "Measurement":
        return self

    def __reduce__(self) -> tuple[type["Measurement"], tuple[object, ...]]:
        return type(self), (self.n, None, self.is_large, self._matrix)
