"""Ipopt, through ipyopt."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from lincon.bench.extras import import_extra
from lincon.bench.studies.peers.functions import Functions, Guard, Rows, as_matrix
from lincon.linalg.arrays import Array

_SOLVED = 0
_ACCEPTABLE = 1

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # No banner.
    "bound_relax_factor": 0.0,  # By default Ipopt widens the bounds, beyond which f may be undefined.
    "check_derivatives_for_naninf": "yes",  # Its linear solver can crash on NaN.
    "option_file_name": "",  # A file `ipopt.opt` in the working folder would change the solver unseen.
}


def ipopt(
    fun: Any, x0: Array, jac: Any = None, hess: Any = None, bounds: Any = None, constraints: Any = ()
) -> SimpleNamespace:
    """Solve with exact Hessians if every function has one, and otherwise with limited-memory BFGS."""
    ipyopt = import_extra("ipyopt", "peers")
    functions = Functions(fun, x0, jac, bounds, constraints)
    blocks = functions.constraints
    n = x0.size
    low = _joined([rows.low for rows in blocks])
    high = _joined([rows.high for rows in blocks])
    exact = callable(hess) and all(rows.matrix is not None or rows.hessian is not None for rows in blocks)
    triangle = np.tril_indices(n if exact else 0)
    guard = Guard()
    nit = 0

    def constraint_values(x: Array) -> Array:
        return _joined([rows.values(x) for rows in blocks])

    def jacobian_entries(x: Array) -> Array:
        return _joined([_entries(rows, x) for rows in blocks])

    def hessian_entries(x: Array, multipliers: Array, factor: float) -> Array:
        total = factor * as_matrix(hess(x.copy()), n)
        first = 0
        for rows in blocks:
            if rows.hessian is not None:
                weights = multipliers[first : first + rows.low.size].copy()
                total += as_matrix(rows.hessian(x.copy(), weights), n)
            first += rows.low.size
        return total[triangle]

    def filling(function: Any) -> Any:
        """Ipopt passes the array for the result last."""
        return lambda *arguments: np.copyto(arguments[-1], guard.call(function, *arguments[:-1]))

    def goes_on(_: int, iteration: int, *__: float) -> bool:
        nonlocal nit
        nit = iteration
        return guard.error is None

    solver = ipyopt.Problem(
        n,
        np.array(functions.lower),
        np.array(functions.upper),
        low.size,
        low,
        high,
        _pattern(blocks, n),
        triangle,
        lambda x: guard.call(functions.value, x),
        filling(functions.gradient),
        filling(constraint_values),
        filling(jacobian_entries),
        filling(hessian_entries) if exact else None,
        goes_on,
    )
    solver.set(**_OPTIONS, hessian_approximation="exact" if exact else "limited-memory")
    with guard:
        x, _, status = solver.solve(x0.copy())
    success = status in (_SOLVED, _ACCEPTABLE)
    return SimpleNamespace(x=x, success=success, nit=nit, message=f"Ipopt's status is {status}.")


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([np.zeros(0), *arrays])


def _entries(rows: Rows, x: Array) -> Array:
    return rows.jacobian(x).ravel() if rows.matrix is None else np.asarray(rows.matrix.data)


def _pattern(blocks: list[Rows], n: int) -> tuple[Any, Any]:
    """Return the row and the column of each of the `_entries`. A nonlinear constraint counts as dense."""
    row_indices: list[int] = []
    column_indices: list[int] = []
    first = 0
    for rows in blocks:
        matrix = sparse.coo_array(np.ones((rows.low.size, n))) if rows.matrix is None else rows.matrix
        row_indices.extend(first + matrix.row)
        column_indices.extend(matrix.col)
        first += rows.low.size
    return np.array(row_indices, dtype=int), np.array(column_indices, dtype=int)
