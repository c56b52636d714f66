"""Convex problems of any size whose minima are known by construction.

Each family picks a point and the constraints that are active there. A linear term then tilts the objective
until that point satisfies the optimality conditions, which for a convex problem makes it the minimiser.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse, special
from scipy.optimize import Bounds, LinearConstraint

from lincon import Problem

Function = Callable[[np.ndarray], np.ndarray]


def allocation(n: int, random: np.random.Generator) -> Problem:
    """Share a budget among n uses with exponential returns: one row, and half of the bounds active."""
    rate, best = random.uniform(1.0, 4.0, n), _half_on_bounds(n, random)
    budget = LinearConstraint(np.ones((1, n)), best.sum(), best.sum())
    value, gradient = (lambda x: np.exp(-rate * x).sum()), (lambda x: -rate * np.exp(-rate * x))
    return _tilted(value, gradient, best, np.full(n, best.mean()), Bounds(0.0, 1.0), budget, random)


def ramp(n: int, random: np.random.Generator) -> Problem:
    """Track a demand with a limited rate of change: n − 1 sparse two-sided rows, a third of them active."""
    best = np.cumsum(np.clip(random.uniform(-0.15, 0.15, n), -0.1, 0.1))
    change = sparse.csr_array(sparse.eye(n - 1, n, k=1) - sparse.eye(n - 1, n))
    weight = random.uniform(0.5, 5.0, n)

    def value(x: np.ndarray) -> np.ndarray:
        return weight @ (0.5 * (x - best) ** 2 + np.hypot(1.0, x - best))

    def gradient(x: np.ndarray) -> np.ndarray:
        return weight * (x - best) * (1.0 + 1.0 / np.hypot(1.0, x - best))

    return _tilted(value, gradient, best, np.zeros(n), Bounds(), LinearConstraint(change, -0.1, 0.1), random)


def logistic(n: int, random: np.random.Generator) -> Problem:
    """Fit a logistic model to dense data: bounds, and n / 5 dense inequalities, half of them active."""
    data, best = random.normal(size=(2 * n, n)) * (2.0 / np.sqrt(n)), _half_on_bounds(n, random)
    rows = random.uniform(size=(max(2, n // 5), n))
    caps = LinearConstraint(rows, -np.inf, rows @ best + np.arange(len(rows)) % 2)
    value, gradient = (
        (lambda x: np.logaddexp(0.0, data @ x).sum()),
        (lambda x: special.expit(data @ x) @ data),
    )
    return _tilted(value, gradient, best, 0.5 * best.mean() * np.ones(n), Bounds(0.0, 1.0), caps, random)


def network(n: int, random: np.random.Generator) -> Problem:
    """Route flow on n arcs with quartic costs: capacities, n / 4 sparse equalities, an infeasible start."""
    nodes, arcs = max(3, n // 4), np.arange(n)
    tails = arcs % nodes
    heads = (tails + np.where(arcs < nodes, 1, random.integers(1, nodes, n))) % nodes  # A ring connects all.
    entries = np.repeat([1.0, -1.0], n), (np.concatenate([heads, tails]), np.tile(arcs, 2))
    balance = sparse.csr_array(entries, shape=(nodes, n))[1:]  # The first node's balance follows.
    cost, best = random.uniform(1.0, 5.0, n), _half_on_bounds(n, random)
    best[:nodes] = random.uniform(0.2, 0.8, nodes)
    supply = LinearConstraint(balance, balance @ best, balance @ best)
    value, gradient = (lambda x: cost @ (x**2 + x**4)), (lambda x: cost * (2 * x + 4 * x**3))
    return _tilted(value, gradient, best, np.full(n, 0.5), Bounds(0.0, 1.0), supply, random)


def image(n: int, random: np.random.Generator) -> Problem:
    """Denoise a square image of about n pixels, keeping its edges: bounds alone, half of them active."""
    side = round(n**0.5)
    wave = np.sin(np.linspace(0.0, 10.0, side))
    edges = _along_both_axes(sparse.eye(side - 1, side, k=1) - sparse.eye(side - 1, side))
    best = np.clip(0.5 + 2.0 * np.outer(wave, wave).ravel() + 0.1 * random.normal(size=side**2), 0.0, 1.0)

    def value(x: np.ndarray) -> np.ndarray:
        return 0.5 * (x - best) @ (x - best) + np.hypot(0.05, edges @ x).sum()

    def gradient(x: np.ndarray) -> np.ndarray:
        jumps = edges @ x
        return x - best + (jumps / np.hypot(0.05, jumps)) @ edges

    return _tilted(value, gradient, best, np.full(side**2, 0.5), Bounds(0.0, 1.0), _no_rows(side**2), random)


def obstacle(n: int, random: np.random.Generator) -> Problem:
    """Stretch a loaded membrane over a bumpy floor: lower bounds alone, and a condition that grows with n."""
    side = round(n**0.5)
    slopes = _along_both_axes((side + 1) * (sparse.eye(side + 1, side) - sparse.eye(side + 1, side, k=-1)))
    stiffness = sparse.csr_array(slopes.T @ slopes)  # The rim is held at 0.
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0.0, np.pi, side + 2)[1:-1]] * 2))
    dome, bumps = np.sin(u) * np.sin(v), np.sin(3.0 * u + random.uniform(0.0, np.pi)) * np.sin(4.0 * v)
    floor = 0.1 * dome * (1.0 + 0.3 * bumps)
    best = floor + 0.1 * dome * np.maximum(0.0, 0.2 - bumps) ** 2  # It leaves the floor at a tangent.
    value, gradient = (lambda x: 0.5 * x @ (stiffness @ x)), (lambda x: stiffness @ x)
    return _tilted(value, gradient, best, floor.copy(), Bounds(floor, np.inf), _no_rows(side**2), random)


def regression(n: int, random: np.random.Generator) -> Problem:
    """Fit n non-negative effects to 2 n sparse records with outliers: unequal scales, half of them at 0."""
    places = random.integers(2 * n, size=10 * n), np.repeat(np.arange(n), 10)
    entries = random.uniform(size=10 * n) * np.repeat(10.0 ** random.uniform(-0.5, 0.5, n), 10)
    data, best = sparse.csr_array((entries, places), shape=(2 * n, n)), np.maximum(0.0, random.normal(size=n))
    observed = data @ best + 0.3 * random.standard_t(3, 2 * n)

    def value(x: np.ndarray) -> np.ndarray:
        return (np.sqrt(1.0 + (data @ x - observed) ** 2) - 1.0).sum()

    def gradient(x: np.ndarray) -> np.ndarray:
        residuals = data @ x - observed
        return (residuals / np.sqrt(1.0 + residuals**2)) @ data

    return _tilted(value, gradient, best, np.ones(n), Bounds(0.0, np.inf), _no_rows(n), random)


FAMILIES = {family.__name__: family for family in (allocation, ramp, logistic, network)}


def _along_both_axes(step: sparse.spmatrix) -> sparse.csr_array:
    """Return the matrix that takes these differences down and across a square grid."""
    same = sparse.eye(step.shape[1])
    return sparse.csr_array(sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]))


def _no_rows(n: int) -> LinearConstraint:
    return LinearConstraint(sparse.csr_array((0, n)))


def _half_on_bounds(n: int, random: np.random.Generator) -> np.ndarray:
    return np.clip(random.permutation(np.linspace(-0.7, 1.3, n)), 0.0, 1.0)


def _tilted(
    value: Function,
    gradient: Function,
    best: np.ndarray,
    x0: np.ndarray,
    bounds: Bounds,
    rows: LinearConstraint,
    random: np.random.Generator,
) -> Problem:
    push = _multipliers(best, bounds, random) + _multipliers(rows.A @ best, rows, random) @ rows.A
    tilt = push - gradient(best)
    return Problem(
        lambda x: float(value(x) + tilt @ (x - best)),
        x0,
        jac=lambda x: gradient(x) + tilt,
        bounds=Bounds(np.full(best.size, bounds.lb), np.full(best.size, bounds.ub)),
        constraints=rows,
        minimum=float(value(best)),
    )


def _multipliers(
    values: np.ndarray, limits: Bounds | LinearConstraint, random: np.random.Generator
) -> np.ndarray:
    """Return multipliers that are positive on active lower limits, negative on upper ones, and else zero."""
    at_lower, at_upper = np.abs(values - limits.lb) < 1e-12, np.abs(values - limits.ub) < 1e-12
    return at_lower * random.uniform(0.2, 1.0, values.size) - at_upper * random.uniform(0.2, 1.0, values.size)
