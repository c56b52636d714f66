"""Tell whether the user's gradient agrees with the user's values."""

import math

import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.methods.ray import Ray
from lincon.solver.neighbourhood import Neighbourhood


def general_ray(near: Neighbourhood) -> Ray | None:
    """Return a feasible ray that moves along the face and leaves every inequality, where it can."""
    step, rng = near.balance.step, np.random.default_rng(0)
    if step.frame is None or near.landscape.nonlinear:
        direction = rng.normal(size=near.size.size)
        return near.bent_ray(direction) or near.bent_ray(-direction)
    along = step.frame.face @ rng.normal(size=step.frame.face.shape[1])
    away = step.frame.lift(
        rng.uniform(1, 2, step.working.size) * ~near.landscape.polytope.equality[step.working]
    )
    return near.open_ray(_unit(along / near.size) + _unit(away / near.size), 1e-4)


def _unit(vector: Array) -> Array:
    return vector / (norm(vector) or 1.0)


def contradicts(near: Neighbourhood, ray: Ray, tolerance: float) -> bool:
    """Tell whether the values along a ray have another slope than the gradient gives.

    That costs one evaluation if they agree. Noise or a kink can explain one mismatch, but not the same
    mismatch at three distances.
    """
    length = min(1e-4, 0.1 * ray.upper)
    if not length > 1e-9 or not (first := _mismatch(near, ray, length, tolerance)):
        return False
    return all(0.5 < _mismatch(near, ray, share * length, tolerance) / first < 2.0 for share in (0.1, 0.3))


def _mismatch(near: Neighbourhood, ray: Ray, t: float, tolerance: float) -> float:
    here, there = ray.slope(0.0), ray.slope(t)
    mean = (ray.at(t).value - near.point.value) / t
    excess = mean - 0.5 * (here + there)
    allowed = abs(there - here) + tolerance * max(abs(here), near.balance.steepness) + 10.0 * near.noise / t
    return excess if math.isfinite(excess) and abs(excess) > allowed else 0.0
