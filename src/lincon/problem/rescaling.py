"""Revise the units of the variables once the objective has been seen."""

import numpy as np

from lincon.linalg.arrays import Array, Indices, peak
from lincon.linalg.projection import project
from lincon.problem.landscape import Landscape
from lincon.problem.point import Point
from lincon.problem.scaling import choose_scale


def informed_scale(landscape: Landscape, point: Point) -> Array:
    """Let the gradient vote on the units. A small slope may mean a stationary start, so values check it."""
    polytope, scale, x = landscape.constraints.polytope, landscape.scale, landscape.to_user(point.x)
    slopes = np.abs(landscape.gradient(point))
    slopes[slopes * landscape.size(point.x) <= 3.0 * point.error] = 0.0
    steepest, probed = float(slopes.max()), np.zeros(x.size, dtype=bool)
    while True:  # a large change in values may put the remaining slopes in doubt
        voted = choose_scale(polytope, x, slopes / scale)
        suspect = (voted > 16.0 * scale) & (slopes <= 0.05 * slopes.max()) & (polytope.lower < polytope.upper)
        doubted = (suspect & ~probed).nonzero()[0]
        if not doubted.size or _jointly_idle(landscape, point, doubted, steepest):
            return np.where(probed & (slopes > 1e-4 * slopes.max()), scale, voted)
        probed[doubted], typical = True, float(np.median(slopes)) or 1.0
        for variable in doubted:
            secant = _secant_slope(landscape, point, np.array([variable]))
            slopes[variable] = max(slopes[variable], typical if secant is None else secant)


def _jointly_idle(landscape: Landscape, point: Point, variables: Indices, steepest: float) -> bool:
    """Tell, for one evaluation, whether a long move of many variables hardly changes f."""
    secant = _secant_slope(landscape, point, variables) if variables.size > 2 else None
    return secant is not None and secant <= 1e-3 * steepest


def _secant_slope(landscape: Landscape, point: Point, variables: Indices) -> float | None:
    """Return how fast f changes over a long move of these variables, or None if that cannot be seen."""
    move = np.zeros(point.x.size)
    move[variables] = np.linspace(0.3, 0.5, variables.size)
    for target in (point.x + move, point.x - move):
        x = project(landscape.polytope, target).x
        if (distance := peak((x - point.x)[variables])) > 1e-2:
            change = abs(landscape.at(x).value - point.value)
            if change < np.inf:
                return change / distance if change > 100.0 * landscape.noise(point) else 0.0
    return None
