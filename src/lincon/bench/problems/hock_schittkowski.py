"""Problems from Hock and Schittkowski's collection, with their numbers and starts.

W. Hock and K. Schittkowski, Test Examples for Nonlinear Programming Codes, Lecture Notes in Economics and
Mathematical Systems 187, Springer, 1981. The data agree with CUTEst's.
"""

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from lincon.bench.problems.forms import Array, Product, Quadratic, Rosenbrock, SumOfSquares, floats, pose
from lincon.problem.statement import Problem

_ROOT3 = np.sqrt(3.0)


def hs1() -> Problem:
    """Rosenbrock's valley with one bound, inactive at the minimum."""
    return pose(Rosenbrock(), [-2, 1], bounds=Bounds([-np.inf, -1.5], np.inf), minimum=0.0)


def hs2() -> Problem:
    """Rosenbrock's valley cut by a bound; a second minimum, 4.94123, lies near the start."""
    return pose(Rosenbrock(), [-2, 1], bounds=Bounds([-np.inf, 1.5], np.inf), minimum=0.0504261879)


def hs2_right() -> Problem:
    """HS2 from (2, 2), our stand-in for a start that Lukšan does not give."""
    return attrs.evolve(hs2(), x0=floats([2, 2]))


def hs21() -> Problem:
    """A convex quadratic in two variables, from an infeasible start."""
    objective = Quadratic(np.diag([0.02, 2]), [0, 0], -100)
    row = LinearConstraint([[10, -1]], lb=10)
    return pose(objective, [-1, -1], row, bounds=Bounds([2, -50], 50), minimum=-99.96)


class _Hs24:
    def value(self, x: Array) -> float:
        return float(((x[0] - 3) ** 2 - 9) * x[1] ** 3 / (27 * _ROOT3))

    def gradient(self, x: Array) -> Array:
        return floats([2 * (x[0] - 3) * x[1], 3 * ((x[0] - 3) ** 2 - 9)]) * float(x[1] ** 2 / (27 * _ROOT3))


def hs24() -> Problem:
    """A quintic over a triangle, least at a vertex."""
    rows = LinearConstraint([[1 / _ROOT3, -1], [1, _ROOT3], [-1, -_ROOT3]], lb=[0, 0, -6])
    return pose(_Hs24(), [1, 0.5], rows, bounds=Bounds([0, 0], np.inf), minimum=-1.0)


def hs35() -> Problem:
    """Beale's convex quadratic in three variables."""
    objective = Quadratic([[4, 2, 2], [2, 4, 0], [2, 0, 2]], [-8, -6, -4], 9)
    row = LinearConstraint([[1, 1, 2]], ub=3)
    return pose(objective, [0.5] * 3, row, bounds=Bounds([0] * 3, np.inf), minimum=1 / 9)


def hs35_origin() -> Problem:
    """HS35 from Buckley's start, the vertex at the origin."""
    return attrs.evolve(hs35(), x0=np.zeros(3))


def hs37() -> Problem:
    """The largest parcel of limited length and girth."""
    row = LinearConstraint([[1, 2, 2]], 0, 72)
    return pose(Product(0, -1, 3), [10] * 3, row, bounds=Bounds([0] * 3, 42), minimum=-3456.0)


def hs41() -> Problem:
    """A product of three variables under one equality, from an infeasible start."""
    row = LinearConstraint([[1, 2, 2, -1]], 0, 0)
    return pose(Product(2, -1, 3), [2] * 4, row, bounds=Bounds(0, [1, 1, 1, 2]), minimum=52 / 27)


def hs45() -> Problem:
    """A product of five variables in a box, least at a corner."""
    return pose(Product(2, -1 / 120, 5), [2] * 5, bounds=Bounds(0, [1, 2, 3, 4, 5]), minimum=1.0)


def hs53() -> Problem:
    """A sum of squares in five variables under three equalities."""
    terms = [[1, -1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]]
    rows = LinearConstraint([[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]], 0, 0)
    objective = SumOfSquares(terms, [0, 2, 1, 1])
    return pose(objective, [2] * 5, rows, bounds=Bounds([-10] * 5, 10), minimum=176 / 43)


class _Hs62:
    """f = Σ weightᵢ · log((aboveᵢ·x + 0.03)/(belowᵢ·x + 0.03))."""

    weights = -32.174 * floats([255, 280, 290])
    above = floats([[1, 1, 1], [0, 1, 1], [0, 0, 1]])
    below = floats([[0.09, 1, 1], [0, 0.07, 1], [0, 0, 0.13]])

    def value(self, x: Array) -> float:
        return float(self.weights @ np.log((self.above @ x + 0.03) / (self.below @ x + 0.03)))

    def gradient(self, x: Array) -> Array:
        rise = (self.weights / (self.above @ x + 0.03)) @ self.above
        return rise - (self.weights / (self.below @ x + 0.03)) @ self.below


def hs62() -> Problem:
    """A sum of logarithms of ratios over the simplex in three variables."""
    row = LinearConstraint([[1, 1, 1]], 1, 1)
    return pose(_Hs62(), [0.7, 0.2, 0.1], row, bounds=Bounds([0] * 3, 1), minimum=-26272.514487)


def hs84_linear() -> Problem:
    """HS84 as a badly scaled linear programme in y₁ = x₁ and yᵢ = x₁xᵢ."""
    gain = floats([-8720288.849, 150512.5253, -156.6950325, 476470.3222, 729482.8271])
    limits = LinearConstraint(
        [
            [-145421.402, 2931.1506, -40.427932, 5106.192, 15711.36],
            [-155011.1084, 4360.53352, 12.9492344, 10236.884, 13176.786],
            [-326669.5104, 7390.68412, -27.8986976, 16643.076, 30988.146],
        ],
        0,
        [294000, 294000, 277200],
    )
    # The bounds lᵢ ≤ xᵢ ≤ uᵢ become the rows lᵢy₁ ≤ yᵢ ≤ uᵢy₁.
    lower = LinearConstraint(np.column_stack([-floats([1.2, 20, 9, 6.5]), np.eye(4)]), lb=0)
    upper = LinearConstraint(np.column_stack([-floats([2.4, 60, 9.3, 7]), np.eye(4)]), ub=0)
    bounds = Bounds([0] + [-np.inf] * 4, [1000] + [np.inf] * 4)
    objective = Quadratic(np.zeros((5, 5)), -gain, 24345)
    y0 = 2.52 * floats([1, 2, 37.5, 9.25, 6.8])
    return pose(objective, y0, limits, lower, upper, bounds=bounds, minimum=-5280335.1332)


class _FreeEnergy:
    """f = Σ xⱼ(cⱼ + log(xⱼ/Σx))."""

    c = -floats([6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179])

    def value(self, x: Array) -> float:
        return float(x @ self.gradient(x))

    def gradient(self, x: Array) -> Array:
        return floats(self.c + np.log(x / np.sum(x)))


def hs112() -> Problem:
    """A chemical equilibrium of ten species; undefined outside its bounds."""
    atoms = [[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]]
    balance = LinearConstraint(atoms, [2, 1, 1], [2, 1, 1])
    return pose(_FreeEnergy(), [0.1] * 10, balance, bounds=Bounds([1e-6] * 10, np.inf), minimum=-47.76109086)
