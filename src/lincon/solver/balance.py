"""How well multipliers explain the gradient: the one measure of optimality."""

import math

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Mask, peak
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import Cone
from lincon.methods.base import Step
from lincon.methods.sqp.tangents import Tangents
from lincon.problem.landscape import Landscape
from lincon.problem.point import Point

CURVATURE_SHARE = 1e-2
"""At an interior minimum the residual is compared with the change of the gradient over this share of x."""


STRICTER = 1e3
"""The equalities must hold this many times more closely than the tolerance on the residual."""

MET = 1e-8
"""A relative violation that is small enough whatever the tolerance."""


@attrs.define(eq=False)
class Balance:
    """`gradient = normals @ multipliers + residual`, with multipliers of the right sign on tight constraints.

    Attributes:
        step: The point and the multipliers that were offered.
        signed: A multiplier for each bound and row: positive on a lower side, negative on an upper.
        nonlinear: The multipliers of the nonlinear equalities.
        imbalance: The largest entry of the residual times its variable's size.
        steepness: The same of the gradient, without the variables that bounds hold.
    """

    step: Step
    signed: Array
    nonlinear: Array
    residual: Array
    imbalance: float
    steepness: float

    def reference(self, curvature: float) -> float:
        """Return what the residual is compared with, given how fast the gradient changes nearby."""
        return max(self.steepness, CURVATURE_SHARE * curvature)

    def optimality(self, curvature: float) -> float:
        """Return the relative residual. It depends on neither the unit nor the origin of f."""
        reference, residual = self.reference(curvature), max(self.imbalance, self.step.point.error)
        return residual and (residual / reference if reference else math.inf)


def weigh(landscape: Landscape, step: Step, tight: Mask, size: Array) -> Balance:
    """Balance the gradient with the offered multipliers of the rows, and the best ones for the bounds."""
    assert step.multipliers is not None
    polytope, working, n = landscape.polytope, step.working, size.size
    gradient = landscape.gradient(step.point)
    valid = tight[working] & ((step.multipliers > 0.0) | polytope.equality[working])
    signed = polytope.signed(working, step.multipliers * valid)
    rest = gradient - polytope.combine_rows(signed[n:])
    nonlinear = (
        np.zeros(landscape.nonlinear) if step.nonlinear_multipliers is None else step.nonlinear_multipliers
    )
    if landscape.nonlinear:
        rest -= nonlinear @ landscape.jacobian(step.point)
    held = np.where(rest > 0.0, tight[:n], tight[polytope.count : polytope.count + n])
    signed[:n] = rest * held
    residual, weighted = rest - signed[:n], gradient * size
    steepness = max(peak(weighted * ~held), 1e-6 * peak(weighted))
    return Balance(step, signed, nonlinear, residual, peak(residual * size), steepness)


def linearised(landscape: Landscape, point: Point) -> tuple[Polytope, Mask]:
    """Return the polytope with the tangents of the nonlinear equalities, and its tight constraints."""
    polytope, tight = landscape.polytope, landscape.tight(point.x)
    if not landscape.nonlinear:
        return polytope, tight
    local = Tangents(landscape, point).polytope
    return local, np.pad(
        tight.reshape(2, -1), ((0, 0), (0, local.m - polytope.m)), constant_values=True
    ).ravel()


def sized_factor(polytope: Polytope, size: Array) -> MetricFactor:
    """Return a factor of the equalities in which lengths are relative to the sizes of the variables."""
    factor = MetricFactor(polytope, np.diag(size / size.max()))
    factor.add_independent(polytope.equalities)
    return factor


def best_multipliers(landscape: Landscape, point: Point) -> Step:
    """Return the multipliers with the least residual over all the tight constraints."""
    local, tight = linearised(landscape, point)
    cone = Cone(local, tight, sized_factor(local, landscape.size(point.x)))
    multipliers, working = cone.project(-landscape.gradient(point))[1], cone.factor.working
    if landscape.nonlinear:
        return Step(point, *Tangents(landscape, point).split(working, multipliers))
    return Step(point, working, multipliers, None, cone.factor)


def violation(landscape: Landscape, point: Point) -> float:
    """Return the distance from the constraints that the guard does not enforce, relative to the size of x."""
    distance = (
        0.0
        if landscape.objective.guarded
        else landscape.polytope.violation(point.x) / landscape.extent(point.x)
    )
    if not landscape.nonlinear:
        return distance
    misses = np.abs(landscape.residuals(point))
    rates = np.linalg.norm(landscape.jacobian(point) * landscape.size(point.x), axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return max(
            distance, float(np.nan_to_num(np.where(misses == 0.0, 0.0, misses / rates), nan=np.inf).max())
        )


def lagrangian_gradient(landscape: Landscape, point: Point, nonlinear: Array) -> Array:
    """Return the gradient less the part that these multipliers of the nonlinear equalities explain."""
    gradient = landscape.gradient(point)
    return gradient - nonlinear @ landscape.jacobian(point) if landscape.nonlinear else gradient
