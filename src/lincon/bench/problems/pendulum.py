"""Kwakernaak and Strijbos's pendulum (1972): swing it upright in one second by moving its pivot.

The angle obeys φ″ = −11.65 sin φ + 1.188 u cos φ, where the pivot's acceleration u is xᵢ on the i-th of n
equal intervals. Minimise Σxᵢ² so that the pendulum goes from rest at φ = 0 to rest at φ = π, and the pivot
comes to rest where it began. The paper's initial state and starts are lost, so those here are ours.
"""

import math

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lincon.bench.problems.forms import Array, SumOfSquares, floats, pose
from lincon.problem.statement import Problem

_GRAVITY = 11.65
_COUPLING = 1.188
_STEPS = 400
_STEP = 1 / _STEPS

# For each n: the least value known, and its controls rounded to integers, which serve as the start.
BEST_KNOWN = {
    5: (7766.7456, [41, -61, -13, 45, -12]),
    10: (11546.2013, [-27, 12, 12, 29, 50, -30, -62, -28, 3, 41]),
    20: (20776.9002, [-39, -7, 7, 11, 12, 15, 22, 35, 46, 36, -6, -46, -59, -51, -37, -21, -6, 10, 29, 49]),
}


def swing_up(n: int) -> Problem:
    """Pose the problem for `n` intervals."""
    minimum, start = BEST_KNOWN[n]
    upright = NonlinearConstraint(_miss, 0, 0, jac=_miss_jacobian)
    pivot_returns = LinearConstraint([np.full(n, 1 / n), (n - 0.5 - np.arange(n)) / n**2], 0, 0)
    return pose(SumOfSquares(np.eye(n), np.zeros(n)), start, upright, pivot_returns, minimum=minimum)


def swing(x: Array) -> tuple[Array, Array]:
    """Return 401 equally spaced times in [0, 1], and the angle at each under the controls `x`."""
    stages, (angle, _) = _integrate(_pushes(x))
    return np.linspace(0, 1, _STEPS + 1), floats([*(each[0] for each in stages), angle])


def _pushes(x: Array) -> Array:
    # An infinite push would make `math.sin` raise, whereas NaN passes through it.
    return np.repeat(_COUPLING * np.where(np.isfinite(x), x, np.nan), _STEPS // len(x))


def _miss(x: Array) -> Array:
    _, (angle, speed) = _integrate(_pushes(x))
    return floats([angle - math.pi, speed])


def _integrate(pushes: Array) -> tuple[list[tuple[float, ...]], tuple[float, float]]:
    """Run the classical Runge–Kutta method; return each step's four stage angles, and the final state."""
    # On two unknowns, plain floats are many times as fast as arrays.
    angle = speed = 0.0
    stages: list[tuple[float, ...]] = []
    for push in pushes.tolist():
        k1 = push * math.cos(angle) - _GRAVITY * math.sin(angle)
        second = angle + _STEP / 2 * speed
        k2 = push * math.cos(second) - _GRAVITY * math.sin(second)
        third = second + _STEP**2 / 4 * k1
        k3 = push * math.cos(third) - _GRAVITY * math.sin(third)
        fourth = angle + _STEP * speed + _STEP**2 / 2 * k2
        k4 = push * math.cos(fourth) - _GRAVITY * math.sin(fourth)
        stages.append((angle, second, third, fourth))
        angle += _STEP * speed + _STEP**2 / 6 * (k1 + k2 + k3)
        speed += _STEP / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return stages, (angle, speed)


def _step_jacobians(pushes: Array) -> Array:
    """Differentiate all steps at once: entry i is ∂(angle, speed) after step i by ∂(angle, speed, push)."""
    stages = floats(_integrate(pushes)[0]).T[:, :, None]
    by_angle = -pushes[:, None] * np.sin(stages) - _GRAVITY * np.cos(stages)
    angle, speed, push = np.eye(3)
    by_push = np.cos(stages) * push
    k1 = by_angle[0] * angle + by_push[0]
    k2 = by_angle[1] * (angle + _STEP / 2 * speed) + by_push[1]
    k3 = by_angle[2] * (angle + _STEP / 2 * speed + _STEP**2 / 4 * k1) + by_push[2]
    k4 = by_angle[3] * (angle + _STEP * speed + _STEP**2 / 2 * k2) + by_push[3]
    next_angle = angle + _STEP * speed + _STEP**2 / 6 * (k1 + k2 + k3)
    return np.stack([next_angle, speed + _STEP / 6 * (k1 + 2 * k2 + 2 * k3 + k4)], axis=1)


def _miss_jacobian(x: Array) -> Array:
    # One backward sweep gives all the columns, so the cost does not grow with their number.
    sensitivity = np.eye(2)
    by_push = []
    for step in _step_jacobians(_pushes(x))[::-1]:
        chained = sensitivity @ step
        sensitivity = chained[:, :2]
        by_push.append(chained[:, 2])
    return floats(_COUPLING * floats(by_push[::-1]).reshape(len(x), -1, 2).sum(axis=1).T)
