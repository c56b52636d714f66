"""The feasible set, with the nonlinear constraints linearised at a point."""

import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, Mask, finite, peak
from lincon.linalg.metric import MetricFactor
from lincon.linalg.quadratic import solve_quadratic
from lincon.problem.sampling.planes import Planes
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem

OUT_OF_REACH = 1e100
"""An inequality that is further off than this, relatively, is left out. Its distance might overflow."""


MAX_RESTORATIONS = 6
"""The most Newton steps back to the constraints."""

RESTORED = 1e-6
"""They must shrink to this share of the step that left them."""


class Tangents:
    """The polytope cut by the planes of the nonlinear constraints at a point.

    Args:
        problem: The problem.
        point: A point with a finite Jacobian.
        widest: The largest angle at which a tangent may count as dependent, far from the equalities.

    Attributes:
        kept: The equalities whose tangents are independent, of each other and of the linear equalities.
        polytope: It has a row for each plane, after the problem's own, and holds the point. The rows of the
            other equalities have no limits.
        values: Those of the planes, without their misses if all of these are within rounding.
    """

    def __init__(self, problem: ScaledProblem, point: Point, widest: float = 1e-2) -> None:
        self.problem = problem
        self.point = point
        self._widest = widest
        self.size = problem.size(point.x)
        self.planes = Planes(problem, point)
        self.jacobian = problem.jacobian(point)
        self.values = self.planes.values
        rounding = 20.0 * EPS * np.abs(self.planes.normals).dot(np.abs(point.x))
        if not (np.abs(self.misses(self.values)) > rounding).any():
            self.values = self.values - self.misses(self.values)
        self._first = problem.polytope.count
        equalities = self.planes.equal.nonzero()[0]
        self._cut(equalities)
        independent = self._plain.working[self._plain.working >= self._first] - self._first
        if independent.size < equalities.size:
            self._cut(np.sort(independent))

    def _cut(self, kept: Indices) -> None:
        problem = self.problem
        planes = self.planes
        self.kept = kept
        self._limited = ~planes.equal & planes.within(OUT_OF_REACH)
        self._limited[kept] = True
        here = planes.normals @ self.point.x
        low = np.where(planes.equal, here, here - np.maximum(self.values, 0.0))
        self.polytope = problem.polytope.with_rows(
            planes.normals,
            np.where(self._limited, low, -np.inf),
            np.where(self._limited & planes.equal, here, np.inf),
        )
        self._lengths = self.polytope.lengths[problem.polytope.m :]
        self._plain = MetricFactor(self.polytope, np.diag(self.size / self.size.max()))
        self._plain.add_independent(problem.polytope.equalities)
        # Differences can part the tangents of a repeated equality by as much as their error.
        finest = 1e-9 if problem.constraints.has_jacobians else 1e-6
        # Those of a redundant one part by an angle that grows with the distance from the equalities.
        distance = peak(self.values[kept] / self._lengths[kept]) / self.size.max()
        angle = max(min(10.0 * distance, self._widest), finest)
        self._plain.add_independent(self._first + kept, (0.1, max(angle, 1e-3), angle))

    def misses(self, values: Array) -> Array:
        """Return the part of each value of a plane that violates its constraint."""
        return np.where(self.planes.equal, values, np.minimum(values, 0.0))

    def shifted(self, residuals: Array | None) -> Array:
        """Return the values of the planes if the tangents had these residuals, or their own."""
        if residuals is None:
            return self.values
        return np.where(self.values < np.inf, np.append(residuals, self.values[residuals.size :]), np.inf)

    def predict(self, move: Array) -> Array:
        """Return the residuals after a move, if they follow their planes."""
        residuals = np.full(self.problem.nonlinear, np.inf)
        np.minimum.at(residuals, self.planes.owners, self.values + self.planes.normals @ move)
        return residuals

    @property
    def tight(self) -> Mask:
        """The constraints of `polytope` that are active at the point."""
        linear = self.problem.tight(self.point.x).reshape(2, -1)
        active = self._limited & self.planes.within()
        return np.hstack([linear, [active, active & self.planes.equal]]).ravel()

    def slack(self, values: Array, held: Mask | bool = False) -> Array:
        """Return the slacks of `polytope` at the point, if its planes had these values there."""
        linear = self.problem.polytope.slack(self.point.x).reshape(2, -1)
        lower = np.divide(values, self._lengths, out=np.full(values.size, np.inf), where=self._limited)
        return np.hstack(
            [linear, [lower, np.where(self._limited & (self.planes.equal | held), -lower, np.inf)]]
        ).ravel()

    def nearest(self, held: Mask | bool = False) -> Array | None:
        """Return the shortest move that satisfies the planes and ends on the `held` ones, if there is one."""
        zero = np.zeros(self.size.size)
        extent = self.problem.extent(self.point.x)
        solution = solve_quadratic(self._plain, zero, self.slack(self.values, held), extent)
        return solution.step if solution.solved else None

    def split(self, working: Indices, multipliers: Array) -> tuple[Indices, Array, Array]:
        """Return the problem's constraints in a working set, their multipliers, and those of the planes."""
        constraints, linear = self.problem.polytope.renumber(working, self.polytope.count)
        nonlinear = self.polytope.signed(working, multipliers)[self._first :] / self._lengths
        return constraints, multipliers[linear], nonlinear


PARTED = 1e-5
"""Tangents at a greater angle than this can be met together."""


def linearised(problem: ScaledProblem, point: Point) -> Tangents:
    """Return the tangents. A nearly dependent equality is left out only if the others go far to meet it."""
    tangents = Tangents(problem, point)
    dropped = np.setdiff1d(problem.constraints.equal.nonzero()[0], tangents.kept)
    if dropped.size and (move := tangents.nearest()) is not None:
        left, missed = (np.abs(values[dropped]) for values in (tangents.predict(move), tangents.values))
        if (left > 0.5 * missed + RESTORED * tangents.planes.rates[dropped]).any():
            return Tangents(problem, point, PARTED)
    return tangents


def restored(problem: ScaledProblem, x: Array, length: float, prices: Array | None = None) -> Point | None:
    """Return the point on all priced constraints that Newton's steps reach from x, after a step this long."""
    for _ in range(MAX_RESTORATIONS):
        point = problem.at(x)
        if not (
            point.value < np.inf and finite(problem.residuals(point)) and finite(problem.jacobian(point))
        ):
            return None
        tangents = Tangents(problem, point)
        move = tangents.nearest(tangents.planes.padded(prices) != 0.0)
        if move is None:
            return None
        if peak(move / tangents.size) <= RESTORED * length:
            return point
        x = point.x + move
    return None
