"""The covariance of a fit's parameters, from the Jacobian that its verdict rests on."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from lincon.linalg.arrays import EPS, UNDERFLOW, Array, Mask, finite, singular_axes, triangle
from lincon.problem.sampling.limits import SAFETY
from lincon.problem.squares import Squares
from lincon.result.inverse_hessian.face import REDUNDANT

MOST_LEVERAGE = 0.9
"""A residual that decides its own fitted value to more than this share is corrected as if by this share."""


class Covariance(NamedTuple):
    """Two matrices, in which an undetermined parameter has a row and a column of inf.

    Attributes:
        unscaled: The inverse of the cost's Gauss-Newton Hessian: the covariance for residuals of variance 1.
        scaled: The covariance that the scatter of the residuals implies.
        spare: The degrees of freedom: the number of residuals, less the rank of their Jacobian.
    """

    unscaled: Array
    scaled: Array
    spare: float = np.nan


@np.errstate(all="ignore")
def covariance_of(
    squares: Squares, residuals: Array, jacobian: Array, errors: Array, directions: Array, normals: Array
) -> Covariance:
    """Return the covariance over the moves that keep the equalities.

    No inequality has a part in it, active or not, since other data would leave it.

    Args:
        squares: The loss.
        residuals: Those at the minimum.
        jacobian: Theirs, before any loss is applied.
        errors: Rows E for which `‖E s‖` is the error of `jacobian @ s`.
        directions: Columns that span the moves that keep the linear equalities and the fixed parameters.
        normals: A row for each nonlinear equality.
    """
    n = jacobian.shape[1]
    if not (finite(jacobian) and finite(normals)):
        return Covariance(np.full((n, n), np.nan), np.full((n, n), np.nan))
    root, is_lost = _inverse_root(triangle(jacobian), errors, directions, normals)
    spare = residuals.size - root.shape[1]
    if squares.loss == "linear":
        unscaled = root @ root.T
        scaled = unscaled * (residuals @ residuals) / spare
    else:
        inverse, sandwich = _sandwich(squares, residuals, jacobian @ root)
        unscaled = root @ inverse @ root.T
        scaled = root @ sandwich @ root.T
    is_lost = is_lost | is_lost[:, None] | np.isnan(unscaled)
    return Covariance(
        np.where(is_lost, np.inf, unscaled), np.where(is_lost | (spare < 1), np.inf, scaled), spare
    )


def _inverse_root(jacobian: Array, errors: Array, directions: Array, normals: Array) -> tuple[Array, Mask]:
    """Return columns C for which `J C` is orthonormal, and which parameters are undetermined.

    One is undetermined if most of its variance lies in directions in which J is within its error of 0.
    """
    lengths = np.hypot.reduce(jacobian @ directions, axis=0)
    errors = np.vstack([errors, np.diag(4.0 * EPS * np.hypot.reduce(jacobian, axis=0))])
    basis = _along(directions / np.where(lengths > 0.0, lengths, 1.0), normals)
    values, axes = singular_axes(jacobian @ basis)
    moves = basis @ axes.T
    least = np.maximum(SAFETY * np.hypot.reduce(errors @ moves, axis=0), SAFETY * EPS)
    is_seen = values > least
    columns = moves / np.maximum(values, least)
    variances = columns**2
    return columns[:, is_seen], variances[:, ~is_seen].sum(axis=1) > variances[:, is_seen].sum(axis=1)


def _along(directions: Array, normals: Array) -> Array:
    """Return the combinations of these directions that keep to the tangents with these normals."""
    if not normals.size:
        return directions
    rates = normals @ directions
    rates /= np.linalg.norm(rates, axis=1, keepdims=True).clip(UNDERFLOW)
    weights = null_space(rates, REDUNDANT)
    # One refinement makes the small entries accurate too: a large unit would magnify their rounding.
    return np.asarray(directions @ (weights - np.linalg.pinv(rates, REDUNDANT) @ (rates @ weights)))


def _sandwich(squares: Squares, residuals: Array, jacobian: Array) -> tuple[Array, Array]:
    """Return A⁻¹ and Huber's A⁻¹ B A⁻¹, where A is the cost's curvature and B the scatter of its gradient.

    The fit draws each residual towards 0 by its leverage h. Dividing by 1 − h undoes that (MacKinnon and
    White, Journal of Econometrics 29, 1985).
    """
    curvatures = squares.curvatures(residuals)
    values, axes = np.linalg.eigh(jacobian.T @ (curvatures[:, None] * jacobian))
    inverse = (axes / np.where(values > 0.0, values, np.nan)) @ axes.T
    influence = jacobian @ inverse
    leverages = np.clip(curvatures * np.einsum("ij,ij->i", influence, jacobian), 0.0, MOST_LEVERAGE)
    scores = influence * (squares.derivatives(residuals) / (1.0 - leverages))[:, None]
    return inverse, scores.T @ scores
