"""Small problems from Zangwill (1967) and from Kwakernaak and Strijbos (1972)."""

import numpy as np
from scipy.optimize import NonlinearConstraint

from lincon.bench.problems.forms import Array, Product, Rosenbrock, SumOfSquares, floats, pose
from lincon.problem.statement import Problem


def zangwill() -> Problem:
    """Zangwill's unconstrained quadratic, on which Powell's first procedure sticks at ½."""
    objective = SumOfSquares([[1, -1, 1], [-1, 1, 1], [1, 1, -1]], [0, 0, 0])
    return pose(objective, [0.5, 1, 0.5], minimum=0.0)


def _parabola(x: Array) -> Array:
    return floats([x[0] * (x[0] - 4) - 2 * x[1] + 12])


def _parabola_jacobian(x: Array) -> Array:
    return floats([[2 * x[0] - 4, -2]])


def parabola_rosenbrock() -> Problem:
    """Rosenbrock's valley on a parabola, a nonlinear equality; it has a second minimum, 0.489694."""
    parabola = NonlinearConstraint(_parabola, 0, 0, jac=_parabola_jacobian)
    return pose(Rosenbrock(scale=0.01), [-1.2, 1], parabola, minimum=0.00999375293)


class _ExponentialOfProduct:
    exponent = Product(0, 1, 5)

    def value(self, x: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self.exponent.value(x)))

    def gradient(self, x: Array) -> Array:
        return self.value(x) * self.exponent.gradient(x)


def _powell_equalities(x: Array) -> Array:
    return floats([np.dot(x, x) - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1])


def _powell_jacobian(x: Array) -> Array:
    return floats(
        [np.multiply(2, x), [0, x[2], x[1], -5 * x[4], -5 * x[3]], [3 * x[0] ** 2, 3 * x[1] ** 2, 0, 0, 0]]
    )


def powell_exponential() -> Problem:
    """Powell's exponential of a product under three nonlinear equalities."""
    equalities = NonlinearConstraint(_powell_equalities, 0, 0, jac=_powell_jacobian)
    return pose(_ExponentialOfProduct(), [-2, 2, 2, -2, -1], equalities, minimum=0.0539498478)
