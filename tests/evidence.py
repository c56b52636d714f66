"""Problems with known answers, and judges that owe nothing to the solver."""

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der

import lincon

GRADIENT_PRESETS = ("auto", "luksan")
FEASIBLE_PRESETS = (*GRADIENT_PRESETS, "buckley", "zangwill", "brent")
KKT_PRESETS = ("karabalis-1", "karabalis-2", "kwakernaak-strijbos")
PRESETS = (*FEASIBLE_PRESETS, *KKT_PRESETS)

SIMPLEX = {"bounds": Bounds(0, np.inf), "constraints": LinearConstraint(np.ones(3), 1, 1)}
TARGET = np.array([0.8, 0.5, -0.4])
NEAREST = np.array([0.65, 0.35, 0.0])  # the point of the simplex nearest to TARGET
CENTRE = np.full(3, 1 / 3)


def distance(x):
    return np.sum((x - TARGET) ** 2)


def distance_gradient(x):
    return 2 * (x - TARGET)


def solve_simplex(**changes):
    """Find NEAREST, with some arguments of `minimize` replaced."""
    return lincon.minimize(**{"fun": distance, "x0": CENTRE, "jac": distance_gradient, **SIMPLEX, **changes})


def valley(**changes):
    """Return a problem that takes many iterations; its minimum is 0, at ones."""
    row = LinearConstraint([1, 1, 1, 1], ub=6)
    problem = lincon.Problem(
        rosen, [0.3, -0.5, 0.2, 1.5], jac=rosen_der, bounds=Bounds(-0.6, 2), constraints=row
    )
    return attrs.evolve(problem, **changes)


def solve_valley(**changes):
    given = valley()
    names = ("fun", "x0", "jac", "bounds", "constraints")
    return lincon.minimize(**{name: getattr(given, name) for name in names} | changes)


def preset(name):
    return lincon.Solver.builder(name).build()


class Recorded:
    """A function that keeps the points it is called at."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.function(x, *args)


def assert_found(result, x, atol=1e-5):
    assert result.success, result.message
    np.testing.assert_allclose(result.x, x, rtol=0, atol=atol)


def assert_inside(points, bounds=None, constraints=None):
    """Check the promise: bounds exactly, and rows to 1e-9 of their norm and of the size of x."""
    points = np.array(points)
    assert points.size
    if bounds is not None:
        assert np.all((bounds.lb <= points) & (points <= bounds.ub))
    if constraints is not None:
        size = np.maximum(1, np.abs(points).max(axis=1))
        margin = 1e-9 * np.outer(size, np.linalg.norm(constraints.A, axis=1))
        values = points @ constraints.A.T
        assert np.all((constraints.lb - margin <= values) & (values <= constraints.ub + margin))


def assert_kkt(result, gradient, bounds, constraints, tolerance=1e-5):
    """Check stationarity, signs and complementarity with the multipliers that were returned."""
    assert result.success, result.message
    assert_inside([result.x], bounds, constraints)
    slope = gradient(result.x)
    limit = tolerance * max(1, np.abs(slope).max())
    balance = constraints.A.T @ result.multipliers + result.bound_multipliers
    np.testing.assert_allclose(balance, slope, rtol=0, atol=limit)
    for multipliers, values, limits in (
        (result.bound_multipliers, result.x, bounds),
        (result.multipliers, constraints.A @ result.x, constraints),
    ):
        assert np.all((multipliers <= 0) | (values - limits.lb <= 1e-6))
        assert np.all((multipliers >= 0) | (limits.ub - values <= 1e-6))


def positive_definite(rng, n, condition=30.0):
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return axes * np.geomspace(1, condition, n) @ axes.T


def degenerate_program(seed):
    """Return a convex quadratic program and its solution.

    More rows than variables meet there, some depend on others, and some have a zero multiplier.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    best, inward = rng.normal(size=(2, n))
    rows = rng.normal(size=(n + 2, n))
    rows *= np.sign(rows @ inward)[:, None]
    rows = np.vstack([rows, 3 * rows[0], rows[1] + rows[2]])
    level = rng.normal(size=(int(rng.integers(0, 2)), n))
    level -= np.outer(level @ inward, inward) / (inward @ inward)
    matrix = np.vstack([rows, level, -2 * level])
    low = matrix @ best
    high = np.where(np.arange(low.size) < len(rows), np.inf, low)
    prices = rng.uniform(0.5, 2, low.size) * (rng.random(low.size) < rng.choice([0.2, 0.8]))
    bounds = Bounds(np.where((inward > 0) & (rng.random(n) < 0.5), best, best - 4), best + 4)
    hessian, pull = positive_definite(rng, n), matrix.T @ prices
    problem = lincon.Problem(
        lambda x: (pull + 0.5 * hessian @ (x - best)) @ (x - best),
        best + inward + rng.normal(size=n),
        jac=lambda x: pull + hessian @ (x - best),
        bounds=bounds,
        constraints=LinearConstraint(matrix, low, high),
    )
    return problem, best
