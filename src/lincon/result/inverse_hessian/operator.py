"""The object that users get."""

import numbers
from collections.abc import Iterator
from functools import partialmethod
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import Array, Indices, dense
from lincon.problem.memory import dense_fits
from lincon.problem.options import Options

_Operator: Any = LinearOperator
"""Its stubs describe the constructor from functions, and not that of subclasses."""

BLOCK = 1_000_000
"""The most entries that are formed at a time to find the diagonal."""


class Products(Protocol):
    """A symmetric n × n matrix. If it `is_large`, each product is a solve of its own."""

    @property
    def n(self) -> int: ...

    @property
    def is_large(self) -> bool: ...

    def times(self, columns: Array) -> Array: ...


class InverseHessian(_Operator):  # type: ignore[misc]
    """`Z inv(Z.T H Z) Z.T`, where Z spans the face and H is the Hessian of the Lagrangian.

    It is an operator like that of L-BFGS-B, and NumPy's functions take it for the array of BFGS. The
    covariance of a large fit is one too.
    """

    def __init__(self, measurement: Products, multiple: float = 1.0) -> None:
        super().__init__(np.float64, (measurement.n, measurement.n))
        self._measurement = measurement
        self._multiple = multiple

    def _matmat(self, columns: Any) -> Any:
        return self._multiple * self._measurement.times(np.asarray(dense(columns), dtype=float))

    def _adjoint(self) -> "InverseHessian":
        return self

    _transpose = _adjoint

    def todense(self) -> Array:
        """Return the n × n array."""
        matrix = self._matmat(np.eye(self.shape[0]))
        return np.asarray(0.5 * (matrix + matrix.T))

    toarray = copy = todense

    def diagonal(self) -> Array:
        """Return the diagonal, from n products."""
        n = len(self)
        blocks = np.array_split(np.arange(n), min(n, 1 + n * n // BLOCK))
        return np.concatenate([self._columns(block)[block, np.arange(block.size)] for block in blocks])

    def _columns(self, indices: Indices) -> Array:
        rows = np.arange(len(self))
        return np.asarray(self._matmat(np.equal.outer(rows, rows[indices])))

    def _entries(self) -> Array:
        """Return the array for work entry by entry. It is read-only, since a change to it would be lost."""
        if self._measurement.is_large and not dense_fits(len(self), Options()):
            raise ValueError(
                f"hess_inv is {len(self)} × {len(self)}, too large to be formed unasked. Use "
                "hess_inv @ vector, hess_inv.diagonal() or hess_inv[i]; or ask for hess_inv.todense()."
            )
        return np.broadcast_to(self.todense(), self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if any(
            isinstance(given, InverseHessian) for given in (keywords.get("where"), *keywords.get("out", ()))
        ):
            return NotImplemented
        if (
            method == "__call__"
            and ufunc in (np.matmul, np.multiply)
            and inputs[0] is not self
            and not keywords
        ):
            return (
                self.__rmatmul__(inputs[0]) if ufunc is np.matmul else self * inputs[0]
            )  # array @ h, array * h
        return getattr(ufunc, method)(
            *(self._entries() if item is self else item for item in inputs), **keywords
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"hess_inv has no attribute {name!r}.")
        return len(self) ** 2 if name == "size" else getattr(self._entries(), name)

    def _operate(self, name: str, *others: Any) -> Any:
        """Apply an operator as the array would; but a sum with another kind of operator stays one."""
        return getattr(super() if any(map(_is_foreign, others)) else self._entries(), name)(*others)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.todense(), dtype=dtype)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __iter__(self) -> Iterator[Array]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        row, rest = (index[0], index[1:]) if isinstance(index, tuple) and index else (index, ())
        if isinstance(row, numbers.Integral):
            return self._columns(np.array([row]))[:, 0][rest]
        return self.todense()[index]

    def __matmul__(self, other: Any) -> Any:
        return self.dot(other)

    def __rmatmul__(self, other: Any) -> Any:
        return self.dot(other.T if hasattr(other, "T") else np.asarray(other).T).T

    def __mul__(self, other: Any) -> Any:
        if _is_foreign(other):
            return self.dot(other)
        if np.ndim(other):
            raise TypeError(
                "hess_inv * array is a matrix product after SciPy's L-BFGS-B, and goes entry by entry after "
                "its BFGS. Write hess_inv @ array for the one, or hess_inv.todense() * array for the other."
            )
        return InverseHessian(self._measurement, self._multiple * float(other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return self._entries() / other if np.ndim(other) else self * (1.0 / other)

    __neg__ = partialmethod(__mul__, -1.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._measurement, self._multiple)


def _is_foreign(other: object) -> bool:
    return isinstance(other, LinearOperator) and not isinstance(other, InverseHessian)


for _name in "abs pos add radd sub rsub rtruediv pow rpow lt le gt ge eq ne".split():  # noqa: SIM905
    setattr(InverseHessian, f"__{_name}__", partialmethod(InverseHessian._operate, f"__{_name}__"))
