"""The planes that stand for the nonlinear constraints at a point."""

from functools import cached_property

import numpy as np

from lincon.linalg.arrays import Array, Indices, Mask
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem

BINDING = 1e-8
"""A plane within this relative distance counts as active."""

ROUNDED = 1e-10
"""A value this small beside its terms costs f nothing, as that of a linear constraint does not."""


class Planes:
    """A tangent for each residual, and then the facets that stand in for some of those tangents.

    Nonlinear multipliers are those of the planes.

    Attributes:
        values: Those at the point; inf for a plane that is not in use.
        normals: A row for each.
        owners: The residual of each.
        equal: The planes of equalities.
    """

    def __init__(self, problem: ScaledProblem, point: Point) -> None:
        facets = problem.constraints.facets
        self._x = point.x
        self._size = problem.size(point.x)
        self.values = problem.residuals(point)
        self.normals = problem.jacobian(point)
        self.owners: Indices = np.arange(problem.nonlinear)
        self.equal: Mask = problem.constraints.equal
        if facets.owners.size:
            tangents = np.where(facets.used, np.inf, self.values)
            self.values = np.append(tangents, facets.values(problem.to_user(point.x)))
            self.normals = np.vstack([self.normals, facets.normals * problem.scale])
            self.owners = np.append(self.owners, facets.owners)
            self.equal = np.append(self.equal, np.zeros(facets.owners.size, dtype=bool))

    @cached_property
    def rates(self) -> Array:
        """How fast each changes, at most, with steps that are relative to the sizes of the variables."""
        return np.asarray(np.hypot.reduce(self.normals * self._size, axis=1, initial=0.0))

    def within(self, distance: float = BINDING) -> Mask:
        """Return the equalities, and the inequalities that are violated or within this relative distance."""
        return np.asarray(self.equal | (self.values / max(distance, 1.0) <= min(distance, 1.0) * self.rates))

    def gap(self, multipliers: Array, values: Array) -> float:
        """Return what f would change by if the planes that have multipliers went from these values to 0."""
        priced = multipliers != 0.0
        values = np.abs(values[priced])
        terms = np.abs(self.normals[priced]) @ np.abs(self._x)
        return float(np.abs(multipliers[priced]) @ (values * (values > ROUNDED * terms)))

    def padded(self, multipliers: Array | None) -> Array:
        """Return multipliers, with zeros for the planes that were found after them."""
        padded = np.zeros(self.values.size)
        if multipliers is not None:
            padded[: multipliers.size] = multipliers
        return padded

    def summed(self, multipliers: Array) -> Array:
        """Return, for each residual, the sum of the multipliers of its planes."""
        return np.bincount(self.owners, self.padded(multipliers)).astype(float)
