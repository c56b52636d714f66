"""Turn any estimate of the Hessian into a factor of a positive definite inverse."""

from collections import Counter

import numpy as np

from lincon.linalg.arrays import LEAST_EIGENVALUE, Array, add_outer
from lincon.strategies.memory import Secant
from lincon.strategies.update.bfgs import bfgs_product
from lincon.strategies.update.updater import Updater, along

ASYMMETRY = 1e-10
"""Beside the largest eigenvalue, an entry may differ this much from its mirror image by rounding."""


class DenseEstimate:
    """The estimate of a formula without a product form, on the span of some columns F.

    The formula sees orthonormal coordinates, and gets its own last result back, however unsymmetric or
    indefinite. The method gets a positive definite likeness of it, which makes sure of descent.
    """

    def __init__(self, updater: Updater, columns: Array) -> None:
        self._updater = updater
        updater.forget()
        n, count = columns.shape
        self._axes = np.eye(n) if count == n else np.linalg.qr(columns)[0]
        root = np.linalg.pinv(self._axes.T @ columns)
        self.hessian: Array = root.T @ root

    def updated_columns(self, s: Array, y: Array, secant: Secant) -> Array | None:
        """Update the estimate and return the new F, or None if it has become useless."""
        s = s @ self._axes
        y = y @ self._axes
        self.hessian = self._updater.update(self.hessian, s, y, along(secant, self._axes))
        if not self.hessian.any():
            self._updater.counts["refused_updates"] += 1
            return None
        vectors, roots, repaired = _positive_likeness(self.hessian, self._updater.counts)
        if not roots.all():  # the estimate is skew
            return None
        columns = vectors / roots
        if repaired and (product := bfgs_product(roots * (s @ vectors), y @ columns)):
            add_outer(columns, columns @ product[0], product[1])  # restores the secant equation
        return np.asfortranarray(self._axes @ columns)


def inverse_root(hessian: Array, counts: Counter[str]) -> Array | None:
    """Return J with `J @ J.T` the inverse of the matrix's positive definite likeness, if it has one."""
    vectors, roots, _ = _positive_likeness(hessian, counts)
    return vectors / roots if roots.all() else None


def _positive_likeness(hessian: Array, counts: Counter[str]) -> tuple[Array, Array, bool]:
    """Return the eigenvectors of the symmetric part, the roots of |eigenvalues|, and if that is a repair."""
    values, vectors = np.linalg.eigh(0.5 * (hessian + hessian.T))
    largest = np.abs(values).max()
    repaired = bool(
        values[0] <= 0.0 or not np.allclose(hessian, hessian.T, rtol=0.0, atol=ASYMMETRY * largest)
    )
    if repaired:
        counts["repaired_hessians"] += 1
    return vectors, np.sqrt(np.maximum(np.abs(values), LEAST_EIGENVALUE * largest)), repaired
