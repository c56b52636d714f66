"""Reconstructions of Karabalis's two boundary-value problems.

The differential equations are read from the paper. Its intervals, discretisation, objective, starts and
results are lost, so these are ours: y is a Chebyshev series with coefficients x, the objective is half the
mean squared residual of the equation at 21 equally spaced points, the boundary conditions are two linear
equalities, and the start is the straight line that meets them.
"""

import attrs
import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import LinearConstraint

from lincon.bench.problems.forms import Array, floats, pose
from lincon.problem.statement import Problem

_POINTS = 21


@attrs.frozen(eq=False)
class _Collocation:
    """Half the mean square of y″ + y′² + linear·y + square·y² − forcing.

    `basis[k]` takes the coefficients to the k-th derivative of y on the grid.
    """

    basis: Array
    linear: float
    square: float
    forcing: Array

    def value(self, x: Array) -> float:
        return float(0.5 * np.mean(self._residual(x) ** 2))

    def gradient(self, x: Array) -> Array:
        y, slope, _ = self.basis @ x
        partials = floats([self.linear + 2 * self.square * y, 2 * slope, np.ones(_POINTS)])
        return floats(np.tensordot(partials * self._residual(x), self.basis) / _POINTS)

    def _residual(self, x: Array) -> Array:
        y, slope, bend = self.basis @ x
        return floats(bend + slope**2 + (self.linear + self.square * y) * y - self.forcing)


def _chebyshev_basis(grid: Array, terms: int) -> Array:
    polynomials = [Chebyshev.basis(degree, domain=[grid[0], grid[-1]]) for degree in range(terms)]
    return floats([np.column_stack([p.deriv(order)(grid) for p in polynomials]) for order in range(3)])


def bvp1() -> Problem:
    """Karabalis's first boundary-value problem, reconstructed; its solution is t².

    y″ = y − y′² + 2 + 3t² on [0, 1], with y(0) − y′(0) = 0 and y(1) + y′(1) = 3.
    """
    grid = np.linspace(0, 1, _POINTS)
    basis = _chebyshev_basis(grid, terms=5)
    ends = LinearConstraint([basis[0, 0] - basis[1, 0], basis[0, -1] + basis[1, -1]], [0, 3], [0, 3])
    objective = _Collocation(basis, linear=-1, square=0, forcing=2 + 3 * grid**2)
    return pose(objective, [1.5, 0.5, 0, 0, 0], ends, minimum=0.0)


def bvp2() -> Problem:
    """Karabalis's second boundary-value problem, reconstructed; its solution is sin t.

    y″ = 1 − y − y² − y′² on [0, π/2], with y(0) = 0 and y(π/2) = 1.
    """
    basis = _chebyshev_basis(np.linspace(0, np.pi / 2, _POINTS), terms=7)
    ends = LinearConstraint(basis[0, [0, -1]], [0, 1], [0, 1])
    objective = _Collocation(basis, linear=1, square=1, forcing=np.ones(_POINTS))
    return pose(objective, [0.5, 0.5, 0, 0, 0, 0, 0], ends, minimum=3.09515e-9)
