"""Random points spread over a polytope."""

import numpy as np

from lincon.linalg.arrays import Array, Indices, peak
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import project

_REACH = 10.0


def feasible_starts(
    polytope: Polytope, centre: Array, count: int, radius: Array | None, random: np.random.Generator
) -> list[Array]:
    """Draw points that are roughly uniform on the part of the polytope near a point of it.

    Args:
        polytope: The feasible set.
        centre: A feasible point.
        count: How many to draw. A longer draw from the same seed begins with the shorter one.
        radius: How far each variable may be from the centre. By default, as far as its bound, or where
            there is none, ten times its size or ten, whichever is more.
        random: The source of randomness.
    """
    region = _boxed(polytope, centre, radius)
    if region.m == 0:
        return [region.clip(random.uniform(region.lower, region.upper)) for _ in range(count)]
    walk = _HitAndRun(region, centre, random)
    return [project(polytope, walk.draw()).x for _ in range(count)]


def _boxed(polytope: Polytope, centre: Array, radius: Array | None) -> Polytope:
    if radius is None:
        reach = _REACH * np.maximum(1.0, np.abs(centre))
        lower = np.where(np.isfinite(polytope.lower), polytope.lower, centre - reach)
        upper = np.where(np.isfinite(polytope.upper), polytope.upper, centre + reach)
    else:
        lower = polytope.clip(centre - radius)
        upper = polytope.clip(centre + radius)
    n = polytope.n
    return Polytope(polytope.matrix, np.r_[lower, polytope.low[n:]], np.r_[upper, polytope.high[n:]])


class _HitAndRun:
    """A walk that moves to a uniform point of a random chord, again and again.

    Its directions combine projections of far points. These lie on the boundary, so the directions keep to
    any equalities, hidden ones too, and are longest where the region is.
    """

    def __init__(self, region: Polytope, centre: Array, random: np.random.Generator) -> None:
        self._region = region
        self._random = random
        self._steps = min(20 + 4 * region.n, 200)
        width = region.upper - region.lower
        far = centre + width * random.standard_normal((self._steps, region.n))
        anchors = np.array([centre, *(project(region, point).x for point in far)])
        self._x: Array = anchors.mean(axis=0)
        self._spokes = anchors - self._x
        # What is tight at the mean is tight at every anchor, so only rounding could cross it.
        self._always_tight: Indices = (region.slack(self._x) <= 1e-11 * peak(self._x)).nonzero()[0]

    def draw(self) -> Array:
        for _ in range(self._steps):
            direction = self._random.standard_normal(len(self._spokes)) @ self._spokes
            slack = self._region.slack(self._x)
            slack[self._always_tight] = np.inf
            ahead, _ = self._region.max_step(slack, direction)
            behind, _ = self._region.max_step(slack, -direction)
            if np.isfinite(ahead + behind):
                self._x = self._x + self._random.uniform(-behind, ahead) * direction
        return self._x
