"""The constraints that are active at a result."""

from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import sparse

from lincon.linalg.arrays import Array, Indices
from lincon.linalg.interior.newton import Hessian, NewtonSystem
from lincon.linalg.polytope import Polytope

Product: TypeAlias = Callable[[Array], Array]
"""Multiplies columns by a matrix."""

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
    tangents: Array

    def split(self) -> tuple[Indices, Any]:
        """Return the variables that bounds hold, and the normals of the other constraints."""
        n, index = self.polytope.n, np.unique(self.tight % self.polytope.count)
        blocks = [
            sparse.csr_array(rows) for rows in (self.polytope.matrix[index[index >= n] - n], self.tangents)
        ]
        return index[index < n], sparse.csr_array(sparse.vstack(blocks))

    def projector(self, units: Array) -> Product:
        """Return the orthogonal projection on the face, in the variables `x / units`. It stays sparse."""
        held, rows = self.split()
        free = np.isin(np.arange(units.size), held, invert=True)[:, None]
        if not rows.shape[0]:
            return lambda columns: free * columns
        system = NewtonSystem(sparse.csr_array(rows @ sparse.diags_array(units * free.ravel())))
        none = np.zeros(system.m)
        newton = system.factorise(Hessian(np.ones(units.size)), np.append(0.0 * units, none + np.inf))
        if newton is None:
            return lambda columns: np.full(columns.shape, np.nan)
        return lambda columns: np.column_stack(
            [newton.step(np.append(-column, none), none)[0][: units.size] for column in (free * columns).T]
        )
