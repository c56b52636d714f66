"""Show a direction set the last sweep, and take its answer."""

import math
from functools import cached_property

import numpy as np

from lincon.linalg.arrays import Array, finite, frozen, norm
from lincon.schemes.papers.directions.basis import Basis
from lincon.schemes.papers.directions.walker import SHORTEST, Walker
from lincon.strategies.directions.base import DirectionSet, Renewal
from lincon.strategies.directions.columns import unit_columns
from lincon.task.ray import Ray


class FaceSweep:
    """A finished sweep, in the coordinates `basis.axes`. It is the `Sweep` that direction sets get.

    Attributes:
        blocker: The constraint that a further search ended on, or -1.
    """

    def __init__(
        self, walker: Walker, basis: Basis, steps: Array, decreases: Array, retraceable: bool
    ) -> None:
        self._walker = walker
        self._basis = basis
        self._normalised = basis.axes.T @ basis.normalised()
        self.directions = frozen(unit_columns(self._normalised))
        self.steps = frozen(steps)
        self.decreases = frozen(decreases)
        self.displacement = frozen(self.directions @ steps)
        self.conjugate = basis.conjugate
        self.blocker = -1
        self._measured = self.directions
        self._curvatures = list(np.sum(self._normalised**2, axis=0) ** -1.0)
        self._visited: list[tuple[Array, float]] = []  # moves from the current point, with their values
        if retraceable:
            self._visited.append((-self.displacement, walker.point.value + float(decreases.sum())))

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.pinv(self._normalised), dtype=float)

    def curvature(self, direction: Array) -> float:
        unit = self._checked(direction) / norm(direction)
        cosines = np.abs(unit @ self._measured)
        same = (cosines >= 1.0 - 1e-14).nonzero()[0]
        if same.size:
            return float(self._curvatures[same[-1]])
        return max(norm(self._inverse @ unit) ** 2, 1e-8 * float(min(self._curvatures)))

    def rise(self, move: Array) -> float:
        if not np.any(move):
            return 0.0
        ray = self._ray(move)
        value = ray.at(min(1.0, ray.upper)).value if ray.upper >= 1.0 - 1e-9 else math.inf
        self._visited.append((np.array(move, dtype=float), value))
        return value - self._walker.point.value

    def search(self, direction: Array) -> float:
        if self.blocker >= 0 or not np.any(direction):
            return 0.0
        ray = self._ray(direction)
        squared = norm(direction) ** 2
        known = self._known_along(np.asarray(direction))
        # Along the displacement the estimate only repeats the sweep, and would put the minimum at its end.
        curvature = self.curvature(direction) * squared if self._basis.known.any() and not known else None
        initial = (
            max(*map(abs, known), SHORTEST / ray.length) if known else self._walker.trial_step(ray, curvature)
        )
        leg = self._walker.search(ray, initial, curvature, known)
        if leg.curvature is not None:
            self._measured = np.column_stack([self._measured, direction / np.sqrt(squared)])
            self._curvatures.append(leg.curvature / squared)
        self.blocker = leg.blocker
        self._visited = [] if leg.t else self._visited
        return leg.t

    def _known_along(self, direction: Array) -> dict[float, float]:
        """Return the values already paid for on this line, unless they are too close to tell anything."""
        walker = self._walker
        known = {}
        for move, value in self._visited:
            t = float(move @ direction / (direction @ direction))
            if (
                norm(move - t * direction) <= 1e-12 * norm(move)
                and abs(value - walker.point.value) > walker.noise
            ):
                known[t] = value
        return known

    def _ray(self, direction: Array) -> Ray:
        return self._walker.ray(self._basis.axes @ self._checked(direction), self._basis.face.working, True)

    def _checked(self, vector: Array) -> Array:
        vector = np.asarray(vector, dtype=float)
        if vector.shape != self.steps.shape or not finite(vector) or not vector.any():
            raise ValueError(
                f"A direction set passed {vector!r} to its sweep. Pass {self.steps.size} finite numbers, not "
                "all zero, in the coordinates of sweep.directions."
            )
        return vector


def renew(directions: DirectionSet, sweep: FaceSweep, basis: Basis) -> None:
    """Let the direction set change the basis, and hold it to its contract."""
    method = directions.renew if sweep.displacement.any() else directions.renew_at_rest
    renewal = method(sweep, basis.memory)
    if renewal is None:
        return
    if fault := _fault(renewal, basis.size):
        raise ValueError(f"{directions!r} returned {fault}.")
    if sweep.blocker < 0:
        columns = np.asarray(renewal.directions, dtype=float)
        given = renewal.curvatures
        curvatures = np.array([sweep.curvature(column) for column in columns.T] if given is None else given)
        basis.replace(basis.axes @ columns, curvatures, renewal.conjugate, bool(basis.known.any()))


def _fault(renewal: object, size: int) -> str | None:
    if not isinstance(renewal, Renewal):
        return f"a {type(renewal).__name__}. Return Renewal(directions), or None to keep the directions"
    columns = np.asarray(renewal.directions, dtype=float)
    if columns.shape != (size, size):
        return f"directions of shape {columns.shape}. Return {size} columns of {size} entries"
    if not (finite(columns) and columns.any(axis=0).all()):
        return "a direction that is zero or not finite. Return None where no new direction can be formed"
    curvatures = np.ones(size) if renewal.curvatures is None else np.asarray(renewal.curvatures, dtype=float)
    if curvatures.shape != (size,) or not (finite(curvatures) and (curvatures > 0.0).all()):
        return f"the curvatures {curvatures}. Give {size} positive numbers, or leave them out"
    if renewal.conjugate not in range(size + 1):
        return f"conjugate={renewal.conjugate!r}. Give a count from 0 to {size}"
    return None


def bridged(move: Array, pivots: list[tuple[Array, Array]]) -> Array | None:
    """Return the move made conjugate to the surviving directions and parallel to the added constraints.

    This is Theorem 6 of Buckley (1976). It gives None if no conjugate direction crossed one of the
    constraints, or if nothing is left of the move.

    Args:
        move: The displacement of an iteration that began at a minimum along the conjugate directions.
        pivots: For each addition in turn, the normal and the conjugate direction that it removed.
    """
    length = norm(move)
    for normal, pivot in pivots:
        rate = float(normal @ pivot)
        if not rate > 1e-8 * norm(pivot):
            return None
        move = move - (normal @ move) / rate * pivot
    return move if norm(move) > 1e-6 * length else None
