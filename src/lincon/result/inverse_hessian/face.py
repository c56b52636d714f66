"""The constraints that are active at a result."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from lincon.linalg.arrays import Array, Indices
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.system import NewtonSystem
from lincon.linalg.polytope import Polytope

REDUNDANT = 1e-10
"""Unit normals that depend on each other to within this count as one."""


@attrs.frozen(eq=False)
class Face:
    """The active constraints.

    Attributes:
        tight: Those of the polytope.
        tangents: A row for each of the nonlinear ones.
    """

    polytope: Polytope
    tight: Indices
    tangents: Any

    def split(self) -> tuple[Indices, Any]:
        """Return the variables that bounds hold, and the normals of the other constraints."""
        n = self.polytope.n
        index = np.unique(self.tight % self.polytope.count)
        blocks = [
            sparse.csr_array(rows) for rows in (self.polytope.matrix[index[index >= n] - n], self.tangents)
        ]
        return index[index < n], sparse.csr_array(sparse.vstack(blocks))

    def as_polytope(self, x: Array) -> Polytope:
        """Return the feasible set, with each active constraint held where it is at this point."""
        polytope = self.polytope
        held = np.zeros(polytope.count, dtype=bool)
        held[self.tight % polytope.count] = True
        here = polytope.rates(x)[: polytope.count]
        face = Polytope(
            polytope.matrix, np.where(held, here, polytope.low), np.where(held, here, polytope.high)
        )
        return (
            face.with_rows(self.tangents, self.tangents @ x, self.tangents @ x)
            if self.tangents.shape[0]
            else face
        )

    def projector(self, units: Array) -> Callable[[Array], Array]:
        """Return the orthogonal projection on the face, in the variables `x / units`. It stays sparse."""
        held, rows = self.split()
        free = np.isin(np.arange(units.size), held, invert=True)
        if not rows.shape[0]:
            return lambda vector: free * vector
        system = NewtonSystem(sparse.csr_array(rows @ sparse.diags_array(units * free)))
        none = np.zeros(system.m)
        newton = system.factorise(Hessian(np.ones(units.size)), np.append(0.0 * units, none + np.inf))
        if newton is None:
            return lambda vector: np.full(vector.size, np.nan)
        return lambda vector: free * newton.step(np.append(-(free * vector), none), none)[0][: units.size]
