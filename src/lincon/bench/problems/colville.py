"""Two problems from Colville's study, under their numbers in Hock and Schittkowski's collection.

A. R. Colville, A Comparative Study on Nonlinear Programming Codes, IBM report 320-2949, 1968. The data
agree with CUTEst's.
"""

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from lincon.bench.problems.forms import Array, floats, pose
from lincon.problem.statement import Problem


class _Shell:
    """f = e·x + xᵀCx + d·x³."""

    e = floats([-15, -27, -36, -18, -12])
    d = floats([4, 8, 10, 6, 2])
    c = floats(
        [
            [30, -20, -10, 32, -10],
            [-20, 39, -6, -31, 32],
            [-10, -6, 10, -6, -10],
            [32, -31, -6, 39, -20],
            [-10, 32, -10, -20, 30],
        ]
    )

    def value(self, x: Array) -> float:
        return float((self.e + self.c @ x + self.d * np.square(x)) @ x)

    def gradient(self, x: Array) -> Array:
        return self.e + 2 * self.c @ x + 3 * self.d * np.square(x)


def hs86() -> Problem:
    """The Shell primal problem: a cubic under ten inequalities, from a degenerate vertex."""
    matrix = [
        [-16, 2, 0, 1, 0],
        [0, -2, 0, 4, 2],
        [-3.5, 0, 2, 0, 0],
        [0, -2, 0, -4, -1],
        [0, -9, -2, 1, -2.8],
        [2, 0, -4, 0, 0],
        [-1, -1, -1, -1, -1],
        [-1, -2, -3, -2, -1],
        [1, 2, 3, 4, 5],
        [1, 1, 1, 1, 1],
    ]
    rows = LinearConstraint(floats(matrix), lb=[-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
    return pose(_Shell(), [0, 0, 0, 0, 1], rows, bounds=Bounds([0] * 5, np.inf), minimum=-32.34867897)


def _gauthier_couplings() -> Array:
    partners = {
        1: (4, 7, 8, 16),
        2: (3, 7, 10),
        3: (7, 9, 10, 14),
        4: (7, 11, 15),
        5: (6, 10, 12, 16),
        6: (8, 15),
        7: (11, 13),
        8: (10, 15),
        9: (12, 16),
        10: (14,),
        11: (13,),
        12: (14,),
        13: (14,),
    }
    couplings = np.eye(16)
    for row, columns in partners.items():
        couplings[row - 1, np.subtract(columns, 1)] = 1
    return couplings


class _Gauthier:
    """f = uᵀAu, where uᵢ = xᵢ² + xᵢ + 1."""

    a = _gauthier_couplings()

    def value(self, x: Array) -> float:
        u = np.square(x) + x + 1
        return float(u @ self.a @ u)

    def gradient(self, x: Array) -> Array:
        u = np.square(x) + x + 1
        return floats((self.a @ u + u @ self.a) * (np.multiply(2, x) + 1))


def _gauthier_equalities() -> tuple[Array, Array]:
    dense_part = [
        [0.22, 0.20, 0.19, 0.25, 0.15, 0.11, 0.12, 0.13],
        [-1.46, 0, -1.30, 1.82, -1.15, 0, 0.80, 0],
        [1.29, -0.89, 0, 0, -1.16, -0.96, 0, -0.49],
        [-1.10, -1.06, 0.95, -0.54, 0, -1.78, -0.41, 0],
        [0, 0, 0, -1.43, 1.51, 0.59, -0.33, -0.43],
        [0, -1.72, -0.33, 0, 1.62, 1.24, 0.21, -0.26],
        [1.12, 0, 0, 0.31, 0, 0, 1.12, 0],
        [0, 0.45, 0.26, -1.10, 0.58, 0, -1.03, 0.10],
    ]
    matrix = np.hstack([floats(dense_part), np.eye(8)])
    matrix[6, 8] = -0.36
    return matrix, floats([2.5, 1.1, -3.1, -3.5, 1.3, 2.1, 2.3, -1.5])


def hs119() -> Problem:
    """Gauthier's quartic in 16 variables under eight equalities, from an infeasible start."""
    matrix, right = _gauthier_equalities()
    rows = LinearConstraint(matrix, right, right)
    return pose(_Gauthier(), [10] * 16, rows, bounds=Bounds([0] * 16, 5), minimum=244.89969752)


def hs119_vertex() -> Problem:
    """HS119 from Buckley's start, a vertex."""
    matrix, right = _gauthier_equalities()
    # Buckley's printed digits miss the equalities by 1e-5, so solve for the variables that he has positive.
    positive = np.subtract([2, 4, 5, 6, 7, 9, 13, 16], 1)
    vertex = np.zeros(16)
    vertex[positive] = np.linalg.solve(matrix[:, positive], right)
    return attrs.evolve(hs119(), x0=vertex)
