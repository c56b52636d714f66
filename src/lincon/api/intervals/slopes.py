"""The slopes of a function of very many variables, of which each value involves few."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import EPS, Array
from lincon.linalg.polytope import Polytope
from lincon.problem.sampling.coloured import ColouredJacobian, free_moves

NUDGE = 1e-2
"""The share of itself by which a variable is moved to see whether it is involved."""


def pattern_of(values: Callable[[Array], Array], x: Array, polytope: Polytope) -> sparse.csr_array:
    """Return which variables each value involves. Groups are moved together, and halved if that shows."""
    up, down = free_moves(polytope, x)
    longest = NUDGE * np.where(x != 0.0, np.abs(x), 1.0)
    reach = np.where(up >= down, np.minimum(up, longest), -np.minimum(down, longest))
    # At x itself a factor of 0 could hide a variable, and like moves could cancel.
    offsets, moves = reach * np.random.default_rng(0).uniform(0.25, 0.5, (2, x.size))
    base = x + offsets
    here = values(base)

    rows: list[int] = []
    columns: list[int] = []
    groups = [np.arange(x.size)]
    while groups:
        group = groups.pop()
        moved = base.copy()
        moved[group] += moves[group]
        changed = np.flatnonzero(values(moved) != here).tolist()
        if group.size == 1:
            rows += changed
            columns += [int(group[0])] * len(changed)
        elif changed:
            groups += np.array_split(group, 2)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(here.size, x.size))


class SparseSlopes:
    """Measures the gradient of one value by feasible differences in the variables that it involves.

    Attributes:
        pattern: One row, which is not 0 for those.
    """

    def __init__(
        self, value: Callable[[Array], float], pattern: sparse.csr_array, polytope: Polytope
    ) -> None:
        self.pattern = pattern
        self._value = value
        self._polytope = polytope
        self._differences = ColouredJacobian(pattern)

    def __call__(self, x: Array) -> sparse.csr_array:
        """Return the gradient as one row."""
        return self._differences(self._values, self._values(x), x, self._polytope, EPS)

    def _values(self, x: Array) -> Array:
        return np.array([self._value(x)])
