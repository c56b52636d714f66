"""The variables `x / scale`, in which a method works. Nothing here calls a function of the user's."""

from typing import Any

import numpy as np

from lincon.linalg.arrays import Array, Mask, peak, sizes
from lincon.linalg.matrices import scaled_columns
from lincon.linalg.polytope import Polytope
from lincon.problem.sampling.units import ALIKE

TIGHT = 1e-9
"""A constraint within this relative distance counts as active."""

LEAST_RELATIVE_SIZE = 1e-6
"""However narrow its bounds are, a variable's size is this share of its magnitude, to outgrow rounding."""


class Space:
    """The feasible set in scaled variables, and the lengths that changes of those are relative to.

    Args:
        polytope: The bounds and linear constraints, in the user's variables.
        scale: The unit of each variable.
        origin: The start, in the user's variables.
        known_units: The variables whose units were stated or measured, and not guessed.

    Attributes:
        polytope: The same set, in the scaled variables.
    """

    def __init__(self, polytope: Polytope, scale: Array, origin: Array, known_units: Mask | bool) -> None:
        self.scale = scale
        self._is_unscaled = not np.count_nonzero(scale != 1.0)
        self._largest_unit = peak(scale)
        self.polytope = polytope if self._is_unscaled else polytope.rescaled(scale)

        width = self.polytope.upper - self.polytope.lower
        least_width = LEAST_RELATIVE_SIZE * np.abs(self.polytope.lower)
        self._widths = np.where(width > 0.0, np.maximum(width, least_width), np.inf)

        # A variable that lies many of its own units from 0, as a date does, is measured from its start.
        is_offset = known_units & (np.abs(origin / scale) > 2.0**ALIKE)
        self._offset = np.where(is_offset, origin / scale, 0.0) if is_offset.any() else None

    def to_user(self, x: Array) -> Array:
        """Return the same point, or step, in the user's variables."""
        return x if self._is_unscaled else x * self.scale

    def scaled_slopes(self, gradient: Any) -> Any:
        """Return a gradient, or a Jacobian, with respect to the scaled variables."""
        if self._is_unscaled:
            return gradient
        with np.errstate(over="ignore"):  # then it counts as undefined
            return scaled_columns(gradient, self.scale)

    def size(self, x: Array) -> Array:
        """Return the length that each variable's changes are relative to: max(|x|, 1), within its range."""
        size = np.minimum(sizes(x), self._widths)
        if self._offset is None:
            return size
        return np.minimum(size, np.maximum(sizes(x - self._offset), LEAST_RELATIVE_SIZE * np.abs(x)))

    def tight(self, slack: Array, size: Array) -> Mask:
        """Return the constraints that are active at these slacks, equalities included."""
        return (slack <= TIGHT * self.polytope.terms(size)) | self.polytope.equality

    def feasibility_scale(self, x: Array, extent: float) -> float:
        """Return the length that violations near x are relative to: `extent`, or the guard's if less."""
        of_guard = max(1.0, peak(self.to_user(x))) / self._largest_unit
        # However narrow the range of a variable is, its rounding is relative to its magnitude.
        return max(min(extent, of_guard), 0.01 * peak(x))
