"""The rules of a linear solver."""

from functools import partial

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import Array
from lincon.strategies import Factor, LinearSolver, Memory
from lincon.testing.hosting import require_solutions, transcript
from lincon.testing.rules import Kind, relative_error, require, rule

_ROWS = np.array([[1.0, 2.0, 0.0, 0.0], [0.0, 1.0, -1.0, 3.0]])


def _kkt_matrix(curvatures: list[float]) -> Array:
    return np.block([[np.diag(curvatures), _ROWS.T], [_ROWS, -0.01 * np.eye(2)]])


def _factor(solver: LinearSolver, matrix: Array, memory: Memory) -> Factor:
    upper = sparse.csc_array(np.triu(matrix))
    factor = solver.factorise(upper, memory)
    require(np.array_equal(upper.toarray(), np.triu(matrix)), "It has changed the matrix.")
    require(isinstance(factor, Factor), f"It returned {factor!r}. Return Factor(solve, negatives).")
    assert factor is not None
    return factor


@rule("It solves with the symmetric matrix: for a vector or several columns, and still after a later call.")
def solves_each_system(solver: LinearSolver) -> None:
    memory = Memory()
    matrices = [_kkt_matrix([1.0, 2.0, 3.0, 4.0]), _kkt_matrix([5.0, 1.0, 0.5, 2.0])]
    factors = [_factor(solver, matrix, memory) for matrix in matrices]
    for matrix, factor in zip(matrices, factors, strict=True):
        for right in (np.arange(6.0), np.arange(12.0).reshape(6, 2)):
            error = relative_error(factor.solve(right.copy()), np.linalg.solve(matrix, right))
            require(error <= 1e-8, f"For a right-hand side of shape {right.shape} the error is {error:.1e}.")


@rule("It counts the negative eigenvalues, by which the scheme tells whether its model is convex.")
def counts_negative_eigenvalues(solver: LinearSolver) -> None:
    memory = Memory()
    for curvatures in ([1.0, 2.0, 3.0, 4.0], [-1.0, -2.0, 3.0, -4.0]):
        matrix = _kkt_matrix(curvatures)
        expected = np.count_nonzero(np.linalg.eigvalsh(matrix) < 0.0)
        counted = _factor(solver, matrix, memory).negatives()
        require(counted == expected, f"It counted {counted} where there are {expected}.")


@rule("With it, `interior` solves small convex problems, under nonlinear constraints too.")
def reaches_the_minimum(solver: LinearSolver) -> None:
    require_solutions("linear_solver", solver)


KIND = Kind(
    "linear_solver",
    LinearSolver,
    (solves_each_system, counts_negative_eigenvalues, reaches_the_minimum),
    partial(transcript, "linear_solver"),
)
