"""Second derivatives as the user gives them: dense, sparse or as products. None is ever made dense here."""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import Array
from lincon.linalg.matrices import SymmetricParts, as_csr, with_entries
from lincon.problem.inputs import real_array

Hessian: TypeAlias = "Array | sparse.csr_array[np.float64] | LinearOperator[np.float64]"

DIFFERENCE_NAMES = ("2-point", "3-point", "cs")


def given_hessian(hess: Any, name: str) -> Callable[..., Any] | None:
    """Return the user's function; or None if `hess` asks for an estimate, which each method makes its way."""
    named = isinstance(hess, str) and hess in DIFFERENCE_NAMES
    if hess is None or named or isinstance(hess, cast("type", HessianUpdateStrategy)):
        return None
    if not callable(hess) or isinstance(hess, LinearOperator | type):
        raise ValueError(
            f"{name} is {hess!r}. Pass a function that returns the Hessian. To have it estimated, pass None, "
            "an instance such as BFGS(), '2-point', '3-point' or 'cs'."
        )
    return cast("Callable[..., Any]", hess)


@np.errstate(invalid="ignore", over="ignore")
def read_hessian(returned: Any, n: int, name: str, symmetric_part: SymmetricParts) -> Hessian:
    """Return the symmetric part of what a function has returned, in the same form."""
    if isinstance(returned, LinearOperator):
        _require_square(returned.shape, n, name)
        return operator(returned.matvec, n, name)
    if sparse.issparse(returned):
        matrix = as_csr(returned)
        _require_square(matrix.shape, n, name)
        return symmetric_part(with_entries(matrix, real_array(matrix.data, f"The value of {name}")))
    array = real_array(returned, f"The value of {name}")
    _require_square((1, 1) if array.size == 1 else array.shape, n, name)
    array = array.reshape(n, n)
    return np.asarray(0.5 * (array + array.T))


def operator(product: Callable[[Array], Any], n: int, name: str) -> Hessian:
    """Return the symmetric operator with these products, each of which is checked."""

    def multiply(vector: Any) -> Array:
        image = real_array(product(np.array(vector, dtype=float).ravel()), f"A product of {name}").ravel()
        if image.size != n:
            raise ValueError(
                f"A product of {name} has {image.size} entries. Return one for each of the {n} variables."
            )
        return image

    return LinearOperator((n, n), matvec=multiply, rmatvec=multiply, dtype=np.float64)


def _require_square(shape: tuple[int, ...], n: int, name: str) -> None:
    if tuple(shape) != (n, n):
        raise ValueError(
            f"{name} returned the shape {shape}. Return an array, a sparse matrix or a LinearOperator of "
            f"shape {n, n}."
        )
