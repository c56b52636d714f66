"""The tangents of a vector function at a point: of a fit's residuals, or of the nonlinear constraints."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lincon.lazy import lazy
from lincon.linalg.arrays import Array, Indices, Mask
from lincon.linalg.matrices import column_lengths, magnitudes, row_lengths, scaled_columns, stacked

if TYPE_CHECKING:
    from lincon.problem.evaluation.point import Point

BINDING = 1e-8
"""A linearised constraint within this relative distance counts as active."""

NEGLIGIBLE_VALUE = 1e-10
"""A value this small beside its terms costs f nothing, as that of a linear constraint does not."""


class Linearisation:
    """The function `values + jacobian @ step`. The Jacobian is an array or a `csr_array`, with any rows."""

    def __init__(self, values: Array, jacobian: Any) -> None:
        self.values = values
        self.jacobian = jacobian

    def after(self, step: Array) -> Array:
        """Return the values after a step."""
        return np.asarray(self.values + self.jacobian @ step)

    def terms(self, x: Array) -> Array:
        """Return `|J| |x|`: the size of the terms of each value, which its rounding is relative to."""
        return np.asarray(magnitudes(self.jacobian) @ np.abs(x))

    @lazy
    def column_lengths(self) -> Array:
        """How fast each variable changes the values."""
        return column_lengths(self.jacobian)


class LinearisedConstraints(Linearisation):
    """A row for the tangent of each nonlinear constraint, and then one for each facet that is known.

    The facets of a piecewise linear constraint stand in for its tangent. A row that is not in use has the
    value inf. Nonlinear multipliers are those of these rows.

    Attributes:
        owners: The residual that each row belongs to.
        equal: The rows of equalities.
        facets_version: That of the facets which it was made from.
    """

    def __init__(self, point: "Point") -> None:
        super().__init__(point.residuals, point.jacobian)
        problem = point.problem
        facets = problem.constraints.facets
        self._x = point.x
        self._size = point.size
        self.facets_version = facets.version
        self.owners: Indices = np.arange(self.values.size)
        self.equal: Mask = problem.constraints.equal
        self._has_facets = facets.owners.size > 0
        if self._has_facets:
            of_tangents = np.where(facets.used, np.inf, self.values)
            self.values = np.append(of_tangents, facets.values(problem.space.to_user(point.x)))
            stack: Any = stacked if problem.is_large else np.vstack
            self.jacobian = stack([self.jacobian, facets.normals * problem.scale])
            self.owners = np.append(self.owners, facets.owners)
            self.equal = np.append(self.equal, np.zeros(facets.owners.size, dtype=bool))

    @lazy
    def rates(self) -> Array:
        """The most that each row changes over a step of length 1, relative to the sizes of the variables."""
        return row_lengths(scaled_columns(self.jacobian, self._size))

    def within(self, distance: float = BINDING) -> Mask:
        """Return the equalities, and the inequalities that are violated or within this relative distance."""
        if distance > 1.0:  # the product might overflow
            return self.equal | (self.values / distance <= self.rates)
        return self.equal | (self.values <= distance * self.rates)

    def gap(self, multipliers: Array) -> float:
        """Return `Σ |λᵢ cᵢ|`: what f would change by if each row with a multiplier came to hold exactly."""
        counts = (multipliers != 0.0) & (np.abs(self.values) > NEGLIGIBLE_VALUE * self.terms(self._x))
        return float(np.abs(multipliers[counts]) @ np.abs(self.values[counts]))

    def padded(self, multipliers: Array | None) -> Array:
        """Return multipliers, with zeros for the facets that were found after them."""
        padded = np.zeros(self.values.size)
        if multipliers is not None:
            padded[: multipliers.size] = multipliers
        return padded

    def summed(self, multipliers: Array | None) -> Array:
        """Return, for each residual, the sum of the multipliers of its rows."""
        padded = self.padded(multipliers)
        return np.bincount(self.owners, padded).astype(float) if self._has_facets else padded
