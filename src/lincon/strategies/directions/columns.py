"""Operations on a matrix of directions."""

import numpy as np

from lincon.linalg.arrays import EPS, Array


def exchanged(directions: Array, discarded: int, new: Array) -> Array:
    """Return the directions without one column, and with a new one at the end."""
    return np.column_stack([np.delete(directions, discarded, axis=1), new])


def unit_columns(directions: Array) -> Array:
    """Return the directions at unit length."""
    units: Array = directions / np.linalg.norm(directions, axis=0)
    return units


def principal_axes(normalised: Array) -> tuple[Array, Array]:
    """Return the axes of the quadratic that has these columns as conjugate directions of unit curvature.

    They come with their curvatures, the stiffest first. `normalised @ normalised.T` is never formed.
    """
    axes, lengths, _ = np.linalg.svd(normalised, full_matrices=False)
    return axes[:, ::-1], np.maximum(lengths[::-1], EPS * lengths[0]) ** -2.0
