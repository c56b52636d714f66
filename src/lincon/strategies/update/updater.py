"""Call an update formula, hold it to its contract, and count what becomes of each update."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeWarning

from lincon.linalg.arrays import Array, finite, norm
from lincon.strategies.memory import Memory, Secant
from lincon.strategies.update.base import Product, UpdateFormula, shaped


class Updater:
    """A formula with its memory.

    It counts `skipped_updates`, in which the formula kept the estimate; `invalid_updates`, which were not
    finite and are skipped with a warning; and `refused_updates`, in which the product form asked for a reset.
    """

    def __init__(self, formula: UpdateFormula, memory: Memory, counts: Counter[str]) -> None:
        self.formula = formula
        self.counts = counts
        self._memory = memory

    def forget(self) -> None:
        """Empty the formula's memory, because the estimate was reset or its coordinates have changed."""
        self._memory.clear()

    def update(self, hessian: Array, s: Array, y: Array, secant: Secant | None) -> Array:
        """Return the next estimate."""
        return self._dense(self.formula.update, hessian, s, y, secant)

    def update_inverse(self, inverse: Array, s: Array, y: Array, secant: Secant | None) -> Array:
        """Return the next estimate of the inverse."""
        return self._dense(self.formula.update_inverse, inverse, s, y, secant)

    def update_factor(self, s: Array, y: Array, secant: Secant) -> Product | None:
        """Return the update in product form, or None for a reset."""
        self._memory.secant = secant
        product = self.formula.update_factor(s, y, self._memory)
        if product is None:
            self.counts["refused_updates"] += 1
            return None
        left, right = product
        if not (finite(left) and finite(right)):
            self._report_invalid()
            return np.zeros(s.size), np.zeros(s.size)
        if not (norm(left) and norm(right)):
            self.counts["skipped_updates"] += 1
        return product

    def _dense(
        self, form: Callable[..., Array], estimate: Array, s: Array, y: Array, secant: Secant | None
    ) -> Array:
        self._memory.secant = secant
        updated = shaped(self.formula, estimate, form(estimate.copy(), s.copy(), y.copy(), self._memory))
        if not finite(updated):
            self._report_invalid()
            return estimate
        if np.array_equal(updated, estimate):
            self.counts["skipped_updates"] += 1
        return updated

    def _report_invalid(self) -> None:
        self.counts["invalid_updates"] += 1
        if self.counts["invalid_updates"] == 1:
            warnings.warn(
                f"The update {self.formula!r} returned NaN or inf. Such updates are skipped, and counted in "
                "result.counts['invalid_updates']. Return the estimate itself where a denominator is tiny.",
                OptimizeWarning,
                stacklevel=2,
            )


def along(secant: Secant, columns: Array) -> Secant:
    """Return the ends of a step in the coordinates that these columns span."""
    return Secant(secant.f0, secant.f1, secant.g0.dot(columns), secant.g1.dot(columns), secant.noise)
