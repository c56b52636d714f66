"""The directions of a search, with their curvatures, as the working set changes."""

import math

import numpy as np

from lincon.linalg.arrays import Array, complete_basis, norm
from lincon.linalg.polytope import DEPENDENT, PARALLEL
from lincon.schemes.contract import Point, Task
from lincon.strategies.active_set.face import Face
from lincon.strategies.directions.columns import principal_axes, unit_columns


class Basis:
    """Directions that span a face. Each column has length `1/√κ`, so that turning them keeps conjugacy.

    Args:
        task: Gives the polytope and the strategies.
        point: A feasible point, whose tight constraints make the working set.
        metric: A factor of the inverse Hessian, if one is known.

    Attributes:
        known: For each column, whether its length tells its curvature.
        conjugate: How many of the last columns are known to be conjugate.
        memory: The direction set's memory, which lasts as long as the face.
        pivots: For each addition since this list was cleared, the normal and the conjugate direction lost.
    """

    def __init__(self, task: Task, point: Point, metric: Array | None = None) -> None:
        self._polytope = task.polytope
        self._orthonormal = task.parts["directions"].orthonormal
        columns = np.eye(point.x.size) if metric is None else metric
        self.face = Face(task, task.polytope, task.tight(point), columns, task.working_set)
        self.known = np.zeros(self.size, dtype=bool)
        self.conjugate = 0
        self.pivots: list[tuple[Array, Array]] = []
        self.memory = task.memory_of("directions")
        self._forget_face()
        if metric is not None and self.size:
            self.replace(*principal_axes(self.columns))

    def _forget_face(self) -> None:
        self.memory.clear()
        self._axes: Array | None = None

    @property
    def columns(self) -> Array:
        """The directions, in an array that changes in place."""
        return self.face.face

    @property
    def size(self) -> int:
        """The dimension of the face."""
        return int(self.columns.shape[1])

    @property
    def axes(self) -> Array:
        """An orthonormal basis of the face, made from the normals, and so free of the directions' drift."""
        if self._axes is None:
            normals = np.array([self._polytope.normal(k) for k in self.face.working])
            self._axes = complete_basis(normals.reshape(-1, self._polytope.n).T)[:, : self.size]
        return self._axes

    def direction(self, index: int) -> Array:
        """Return a direction at unit length, put back on the face."""
        direction = self.face.split(self.columns[:, index])[1]
        return direction / norm(direction)

    def curvature(self, index: int) -> float | None:
        """Return the second derivative along a direction, if it is known."""
        return norm(self.columns[:, index]) ** -2.0 if self.known[index] else None

    def record(self, index: int, curvature: float | None) -> None:
        """Keep a direction's newly measured curvature; without one, its last stands."""
        if curvature is not None:
            self.columns[:, index] /= norm(self.columns[:, index]) * math.sqrt(curvature)
            self.known[index] = True

    def normalised(self) -> Array:
        """Return a copy of the columns in which unknown curvatures are the geometric mean of the others."""
        lengths = np.linalg.norm(self.columns, axis=0)
        typical = math.exp(np.log(lengths[self.known]).mean()) if self.known.any() else 1.0
        return self.columns * np.where(self.known, 1.0, typical / lengths)

    def replace(self, directions: Array, curvatures: Array, conjugate: int = 0, known: bool = True) -> None:
        """Take other directions on the same face."""
        self.columns[:] = unit_columns(directions) / np.sqrt(curvatures)
        self.known = np.full(self.size, known)
        self.conjugate = conjugate

    def metric(self) -> Array | None:
        """Return the normalised directions, unless they tell nothing or have become dependent."""
        return self.normalised() if self.known.any() and not self.dependent() else None

    def dependent(self) -> bool:
        """Tell whether the directions have all but ceased to span the face."""
        return self.size > 1 and bool(np.linalg.cond(unit_columns(self.columns)) > 1e8)

    def release(self, constraint: int, index: int = 0) -> None:
        """Delete a constraint. The direction that leaves it comes in at this index, of unknown curvature."""
        self.face.release(constraint)
        self.columns[:, : index + 1] = np.roll(self.columns[:, : index + 1], -1, axis=1)
        self.known = np.insert(self.known, index, False)
        self._forget_face()

    def add(self, constraint: int) -> bool:
        """Add a constraint and turn the directions by Theorem 3; or return False if it is dependent."""
        normal = self._polytope.normal(constraint)
        if not self.size or norm(self.face.split(normal)[1]) <= DEPENDENT:
            return False
        if norm(normal @ unit_columns(self.columns)) <= PARALLEL:
            self.reset()  # they no longer span the face
        old = self.normalised()
        known = bool(self.known.any())
        self.columns[:] = unit_columns(old) if self._orthonormal else old
        conjugate = old[:, self.size - self.conjugate :]
        self.pivots.append((normal, conjugate @ (normal @ conjugate)))
        self.face.add(constraint, self.conjugate)
        self.known = np.full(self.size, known)
        self.conjugate = max(self.conjugate - 1, 0)
        self._forget_face()
        if self._collapsed():
            self.reset()
        elif self._orthonormal:
            weights = self.columns.T @ (old / np.sum(old**2, axis=0))
            self.replace(self.columns, np.sum(weights**2, axis=1), self.conjugate, known)
        return True

    def _collapsed(self) -> bool:
        """Tell whether dependent directions have cancelled, leaving a column that is mere rounding."""
        return any(not norm(self.face.split(column)[1]) > 0.999 * norm(column) for column in self.columns.T)

    def reset(self) -> None:
        """Begin again from the axes of the face."""
        self.replace(self.axes, np.ones(self.size), known=False)
        self.memory.clear()
