"""A working set with directions that span its face: the state of a primal active-set method."""

from typing import TYPE_CHECKING

import numpy as np

from lincon.linalg.arrays import Array, Indices, Mask, norm
from lincon.linalg.polytope import DEPENDENT, Polytope
from lincon.linalg.stores import STORES
from lincon.strategies.active_set.base import concentration_of

if TYPE_CHECKING:
    from lincon.task.task import Task

ROUNDING = 1e-13
"""A column this near to parallel is so. Its weight is rounding, and would turn the others at random."""


class Face:
    """Independent tight constraints, their store of normals, and a basis of their null space.

    Args:
        task: Gives the back end.
        polytope: The constraints.
        active: The constraints that count as active. The equalities enter first, and no dependent one does.
        metric: A square J to cut the basis from, so that `face @ face.T` is `J @ J.T` reduced to the face.
        earlier: An earlier working set, whose constraints enter before the other inequalities.
    """

    def __init__(
        self, task: "Task", polytope: Polytope, active: Mask, metric: Array, earlier: Indices
    ) -> None:
        self._concentrate = concentration_of(task)
        self._polytope = polytope
        self._store = STORES[task.parts["active_set"].store](polytope.n)
        self._columns = np.array(metric, order="F")
        self.working: Indices = np.zeros(0, dtype=np.intp)
        tight = active & ~self._polytope.equality
        preferred = [k for k in earlier if tight[k]]
        self._add_clearest_first(self._polytope.equalities.tolist())
        self._add_clearest_first(list(dict.fromkeys([*preferred, *tight.nonzero()[0]])))

    @property
    def face(self) -> Array:
        """The basis: a Fortran-ordered view, which methods change in place."""
        return self._columns[:, self.working.size :]

    @property
    def inequalities(self) -> list[int]:
        """The working constraints that may be released."""
        return [int(k) for k in self.working[~self._polytope.equality[self.working]]]

    def _add_clearest_first(self, constraints: list[int]) -> None:
        for threshold in (1e-3, DEPENDENT):
            constraints = [k for k in constraints if self.face.size and not self.add(k, threshold=threshold)]

    def add(self, constraint: int, conjugate: int = 0, threshold: float = DEPENDENT) -> bool:
        """Add a constraint and drop the first column of the turned basis; or return False if it is dependent.

        Args:
            constraint: A tight constraint.
            conjugate: How many of the last columns are conjugate, if that is known.
            threshold: How far the normal must be from the span of the others.
        """
        normal = self._polytope.normal(constraint)
        if not self.face.size or norm(self._store.split(normal)[1]) <= threshold:
            return False
        weights = self._polytope.along(constraint, self.face)
        crossing = np.abs(weights) > ROUNDING * np.linalg.norm(self.face, axis=0)
        self._concentrate(self.face, weights * crossing if crossing.any() else weights, conjugate)
        self._store.add(normal)
        self.working = np.append(self.working, constraint)
        return True

    def release_direction(self, constraint: int) -> Array:
        """Return the shortest direction that leaves this constraint at unit rate and stays on the others."""
        return self._store.release(self.position(constraint))

    def release(self, constraint: int, length: float = 1.0) -> None:
        """Delete a constraint. Its release direction, at this length, becomes the first column."""
        direction = self.release_direction(constraint)
        position = self.position(constraint)
        self._store.delete(position)
        self.working = np.delete(self.working, position)
        self.face[:, 0] = length / norm(direction) * direction

    def position(self, constraint: int) -> int:
        """Return where a constraint stands in the working set."""
        return int((self.working == constraint).argmax())

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Return the least-squares weights of the normals in a vector, and its projection on the face."""
        return self._store.split(vector)
