"""The KKT residual: the part of the gradient that multipliers do not explain."""

import math

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Indices, Mask, peak
from lincon.linalg.matrices import combined_rows, magnitudes
from lincon.problem.evaluation.multipliers import best_multipliers
from lincon.problem.evaluation.point import Point

NEARLY_ACTIVE = 1e-3
"""A nonlinear inequality within this relative distance may have a multiplier. Its slack then counts."""

CURVATURE_SHARE = 1e-2
"""At an interior minimum the residual is compared with the change of the gradient over this share of x."""

HELD_SHARE = 1e-6
"""How much of the slopes that bounds hold counts in that comparison, for when no other slope is left."""

INFLATED = 1e6
"""Multipliers whose terms exceed the gradient by this factor are fitted anew before the check uses them."""


@attrs.define(eq=False)
class Residual:
    """`gradient = normals @ multipliers + vector`, with multipliers of the right sign on tight constraints.

    Attributes:
        signed: A multiplier for each bound and row: positive on a lower side, negative on an upper.
        nonlinear: The multipliers of the planes of the nonlinear constraints.
        largest: The largest entry of the vector times its variable's size.
        steepness: The same of the gradient, without the variables that bounds hold.
        gap: `Σ |λᵢ cᵢ|` over the nonlinear constraints: what f would change by if they held exactly.
        error: That of the gradient, in the same measure as `largest`.
    """

    point: Point
    signed: Array
    nonlinear: Array
    vector: Array
    largest: float
    steepness: float
    gap: float
    error: float

    @property
    def lacks_facets(self) -> bool:
        """Whether facets have been found since, for which it has no multipliers."""
        point = self.point
        return point.problem.is_nonlinear and self.nonlinear.size < point.linearised.values.size

    def optimality(self, curvature: float) -> float:
        """Return the relative residual, given how fast the gradient changes nearby."""
        reference = max(self.steepness, CURVATURE_SHARE * curvature)
        residual = max(self.largest, self.error)
        return residual and (residual / reference if reference else math.inf)


def kkt_residual(
    point: Point,
    working: Indices,
    multipliers: Array,
    nonlinear: Array | None = None,
    tight: Mask | None = None,
) -> Residual:
    """Return the residual with these multipliers of a working set's rows, and the best for the bounds.

    Only the constraints that are `tight` count: by default, those that are active at the point.
    """
    problem = point.problem
    polytope = problem.polytope
    n = point.x.size
    gradient = point.gradient
    tight = point.tight if tight is None else tight
    size = point.size
    signed = np.zeros(polytope.count)
    rest = gradient
    if polytope.m:
        valid = tight[working] & ((multipliers > 0.0) | polytope.equality[working])
        signed = polytope.signed(working, np.where(valid, multipliers, 0.0))
        rest = gradient - polytope.combine_rows(signed[n:])
    of_nonlinear = np.zeros(0)
    gap = 0.0
    if problem.is_nonlinear:
        linearised = point.linearised
        of_nonlinear = linearised.padded(nonlinear)
        of_nonlinear *= linearised.equal | (linearised.within(NEARLY_ACTIVE) & (of_nonlinear > 0.0))
        rest = rest - combined_rows(of_nonlinear, linearised.jacobian)
        gap = linearised.gap(of_nonlinear)
    held = ((rest > 0.0) & tight[:n]) | ((rest <= 0.0) & tight[polytope.count : polytope.count + n])
    signed[:n] = rest * held
    vector = rest - signed[:n]
    weighted = gradient * size
    steepness = max(peak(weighted * ~held), HELD_SHARE * peak(weighted))
    return Residual(point, signed, of_nonlinear, vector, peak(vector * size), steepness, gap, point.error)


def is_inflated(residual: Residual) -> bool:
    """Tell whether multipliers are worse than none, or cancel so far that rounding could hide a slope."""
    point = residual.point
    if point.problem.is_nonlinear and residual.largest > residual.steepness:
        return True
    terms = point.problem.polytope.combined_terms(residual.signed[point.x.size :])
    if residual.nonlinear.size:
        terms = terms + combined_rows(np.abs(residual.nonlinear), magnitudes(point.linearised.jacobian))
    return peak(terms * point.size) > INFLATED * peak(point.gradient * point.size)


def least_residual(point: Point) -> Residual:
    """Return the residual with the best multipliers of all the tight constraints."""
    return kkt_residual(point, *best_multipliers(point))


def violation(point: Point) -> float:
    """Return the distance from the constraints that the guard does not enforce, relative to the size of x."""
    problem = point.problem
    guarded = problem.objective.guarded
    distance = 0.0 if guarded else problem.polytope.violation(point.x) / point.extent
    return max(distance, float(distances(point).max())) if problem.is_nonlinear else distance


@np.errstate(all="ignore")
def distances(point: Point) -> Array:
    """Return the distance from each nonlinear constraint along its gradient, relative to the size of x."""
    violations = np.abs(point.violations)
    rates = point.linearised.rates[: violations.size]
    return np.where(violations == 0.0, 0.0, np.fmin(violations / rates, np.inf))  # fmin turns NaN into inf
