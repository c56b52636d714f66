"""The facets found so far of inequalities that are piecewise linear."""

import numpy as np

from lincon.linalg.arrays import Array, Indices, Mask

COARSER = 1e3
"""A facet that was found among terms this many times larger than the present ones is too inexact."""


class Facets:
    """Planes `normal @ x + constant`, each equal to a nonlinear inequality's residual over some region.

    If a residual is the least of such planes, as under a limit on a sum of absolute values, each is a linear
    constraint that all feasible points obey. The facets then stand in for its tangent, which misleads at a
    kink. None is ever removed, so that multipliers keep their places.

    Attributes:
        owners: The residual of each facet.
        used: The residuals that facets stand in for.
        refuted: Those that have been seen above one of their facets, and so are not the least of them.
        version: Grows with each change.
    """

    def __init__(self, count: int, n: int) -> None:
        self.version = 0
        self.normals = np.zeros((0, n))
        self.constants = np.zeros(0)
        self._terms = np.zeros(0)
        self.owners: Indices = np.zeros(0, dtype=np.intp)
        self.used: Mask = np.zeros(count, dtype=bool)
        self.refuted: Mask = np.zeros(count, dtype=bool)

    def add(self, owners: Indices, normals: Array, constants: Array, size: Array) -> None:
        """Keep these facets, which were found where the variables had this size."""
        self._terms = np.append(self._terms, np.abs(normals) @ size)
        self.normals = np.vstack([self.normals, normals])
        self.constants = np.append(self.constants, constants)
        self.owners = np.append(self.owners, owners)
        self.used[owners] = True
        self.version += owners.size

    def values(self, x: Array) -> Array:
        """Return the value of each facet; inf for those of a refuted residual."""
        return np.where(self.refuted[self.owners], np.inf, self.normals @ x + self.constants)

    def envelope(self, x: Array) -> Array:
        """Return, for each residual, the least of its facets; inf if it has none."""
        least = np.full(self.used.size, np.inf)
        np.minimum.at(least, self.owners, self.values(x))
        return least

    def forget_coarse(self, size: Array) -> bool:
        """Stop using the facets that are too inexact for variables of this size; tell whether any was."""
        coarse = (self._terms > COARSER * np.abs(self.normals) @ size) & self.used[self.owners]
        coarse &= self.constants < np.inf
        self.constants = np.where(coarse, np.inf, self.constants)
        self.used &= np.isin(np.arange(self.used.size), self.owners[self.constants < np.inf])
        self.version += int(np.count_nonzero(coarse))
        return bool(coarse.any())

    def refute(self, residuals: Mask) -> None:
        """Give up the facets of these residuals for good."""
        self.version += int(np.count_nonzero(residuals & ~self.refuted))
        self.used &= ~residuals
        self.refuted |= residuals
