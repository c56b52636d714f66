"""Make a Hessian positive definite with the least harm to Newton's step on a face."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lincon.linalg.arrays import LEAST_EIGENVALUE, UNDERFLOW, Array, Indices, finite, norm
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import Polytope

CONCAVE = 0.1
"""A negative curvature is replaced by this share of its magnitude: f falls ever faster that way."""

FLAT_ALONG = 1e-2
"""Where f has no curvature along the face, it gets this share of its slope. Constraints then end the step."""

FLAT_ACROSS = 1e-4
"""The same across the face."""

LEVEL = 1e-6
"""The slope on the face counts as at least this share of the whole, or its rounding would set the step."""

NEGLIGIBLE = 1e-8
"""A curvature of this share of `flat` would make steps so long that their rounding breaks constraints."""

IDLE = 1e-7
"""Where the slope too is rounding, as along a redundant parameter, this share of the largest curvature keeps
the step from drifting."""


@np.errstate(all="ignore")  # what overflows leaves J not finite
def convex_factor(
    hessian: Array, gradient: Array, polytope: Polytope, size: Array, working: Indices
) -> tuple[Array, bool]:
    """Return J with `inv(J @ J.T)` a positive definite likeness of the Hessian, and whether the two differ.

    The block of the face is repaired first, and then its Schur complement. So where the Hessian is positive
    definite on the face, as near a regular minimum, the step is Newton's whatever the curvature across it.

    Args:
        hessian: A symmetric matrix.
        gradient: The slope, which sets the curvature that stands in for none.
        polytope: The constraints.
        size: The lengths that changes of the variables are relative to.
        working: The inequalities that, with the equalities, define the face.
    """
    factor = MetricFactor(polytope, np.diag(size))
    factor.add_together(polytope.equalities)
    factor.add_together(working)
    axes, held = factor.basis, factor.q
    blocks = axes.T @ hessian @ axes
    slopes = gradient @ axes
    whole = norm(slopes) + UNDERFLOW
    on_face = max(norm(slopes[held:]), LEVEL * whole)
    along, repaired = _inverse_root(blocks[held:, held:], slopes[held:], FLAT_ALONG * on_face)
    coupling = along.T @ blocks[held:, :held]
    face = axes[:, held:] @ along
    schur = blocks[:held, :held] - coupling.T @ coupling
    across, also = _inverse_root(schur, slopes[:held], FLAT_ACROSS * whole)
    return np.hstack([(axes[:, :held] - face @ coupling) @ across, face]), repaired or also


def _inverse_root(matrix: Array, slopes: Array, flat: float) -> tuple[Array, bool]:
    if not matrix.size:
        return matrix, False
    if not finite(matrix):  # it has overflowed
        return np.full(matrix.shape, np.nan), True
    # Cholesky's factor is accurate however unlike the units are, which eigenvalues are not.
    triangle, failed = lapack.dpotrf(matrix)
    least = np.maximum(LEAST_EIGENVALUE * matrix.diagonal(), NEGLIGIBLE * flat)
    if not failed and (triangle.diagonal() ** 2 > least).all():
        return np.asarray(solve_triangular(triangle, np.eye(len(matrix))), dtype=float), False
    values, vectors = np.linalg.eigh(matrix)
    largest = np.abs(values).max()
    rounding = LEAST_EIGENVALUE * largest
    sound = values > max(rounding, NEGLIGIBLE * flat)
    least = np.where(np.abs(slopes @ vectors) <= rounding, IDLE * largest, rounding)
    values = np.where(sound, values, np.maximum(-CONCAVE * values, np.maximum(flat, least)))
    return vectors / np.sqrt(values), True
