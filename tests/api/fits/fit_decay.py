"""One small fit that many tests share, with its minimiser from SciPy's MINPACK."""

import numpy as np
from scipy import optimize

T = np.linspace(0.0, 4.0, 30)
START = np.ones(3)


def model(t, height, rate, floor):
    with np.errstate(all="ignore"):
        return height * np.exp(-rate * t) + floor


def slopes(t, height, rate, floor):
    fall = model(t, 1.0, rate, 0.0)
    return np.column_stack([fall, -height * t * fall, np.ones(len(t))])


Y = model(T, 2.5, 1.3, 0.5) + 0.05 * np.random.default_rng(0).normal(size=T.size)


def residuals(p):
    return model(T, *p) - Y


def jacobian(p):
    return slopes(T, *p)


def minpack(fun, x0):
    return optimize.least_squares(fun, x0, method="lm", ftol=1e-15, xtol=1e-15, gtol=1e-15)


BEST = minpack(residuals, START).x

JACOBIANS = {"argnames": "jac", "argvalues": [jacobian, "2-point"], "ids": ["jac", "differences"]}


class Recorded:
    """A function that keeps the points of its calls."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


def assert_solved(result, x=BEST):
    assert result.success, result.message
    np.testing.assert_allclose(result.x, x, rtol=1e-4, atol=1e-7)
