"""The primal active-set method."""

import math
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, LEAST_EIGENVALUE, Array, finite, norm, peak, solve_upper, triangle
from lincon.linalg.projection import equality_factor, project_on_cone
from lincon.linalg.quadratic import EXACT, QuadraticSolution
from lincon.strategies.active_set.face import Face
from lincon.strategies.base import Memory
from lincon.strategies.model.metric import Metric
from lincon.strategies.proposal import Proposal
from lincon.strategies.removal.selection import select_release
from lincon.strategies.subproblem.base import Subproblem

if TYPE_CHECKING:
    from lincon.task.program import QuadraticProgram

MOST_ROUNDINGS = 100.0
"""A multiplier within this many roundings of the model's gradient has no sign."""


@attrs.frozen(kw_only=True)
class PrimalActiveSet(Subproblem):
    """Keep a feasible step and a working set: add what blocks a move, release what the removal test names.

    The `ActiveSetManager` keeps the face. Within a radius, as under `TrustRegion`, it follows negative
    curvature to a local minimiser of the model. Without one the model is made convex first, since a line
    search needs descent. Each change of the working set costs O(n³). Source: Nocedal and Wright, Numerical
    Optimization, 2nd edition (2006), 16.5.
    """

    releases: ClassVar[bool] = True
    keeps_face: ClassVar[bool] = True

    def solve(self, program: "QuadraticProgram", memory: Memory) -> Proposal:
        hessian = program.convex_hessian() if program.radius == math.inf else program.hessian
        start = program.feasible_step()
        if start is None:
            return program.propose(np.zeros(program.gradient.size), hessian)
        with np.errstate(all="ignore"):  # what overflows counts as unsolved
            search = _Search(program, hessian, start)
            solution = search.run()
        return program.propose_solution(hessian, search.face.working, solution)


class _Search:
    """One run of the method. It also answers the removal test's questions, as `Releases`."""

    def __init__(self, program: "QuadraticProgram", hessian: Metric | Array, start: Array) -> None:
        self._program = program
        self._task = program.task
        self._polytope = program.polytope
        self._size = program.task.size(program.origin)
        # A metric gives R with H = RᵀR. The product would square its condition number.
        self._root = np.linalg.inv(hessian.columns) if isinstance(hessian, Metric) else None
        self._hessian = hessian
        self._step = start
        self._begin_face()

    def run(self) -> QuadraticSolution:
        """Return the minimiser; or if rounding keeps it from being found, the lowest step so far."""
        n = self._step.size
        idle = 0  # changes of the working set since the step last moved
        for _ in range(200 + 30 * n):
            self._release_constraints()
            if self.at_face_minimum or not finite(self._step):
                break
            idle = 0 if self._move() else idle + 1
            if idle > 2 * n + 10:  # it cycles at a degenerate vertex
                idle = 0
                if not self._leave_vertex():
                    break
        self._measure()
        return QuadraticSolution(self._step, np.zeros(0), self._multipliers, finite(self._step))

    def _begin_face(self) -> None:
        is_tight = self._slack() <= EXACT * max(self._program.length_scale, peak(self._step))
        axes = np.eye(self._step.size) * self._size
        self.face = Face(self._task, self._polytope, is_tight, axes, self._program.working_set)
        self.at_face_minimum = not self.face.face.size
        self.after_addition = False

    def _slack(self) -> Array:
        return self._program.slack + self._polytope.rates(self._step)

    def _times(self, columns: Array) -> Array:
        if self._root is None:
            return np.asarray(self._hessian @ columns)
        return np.asarray(self._root.T @ (self._root @ columns))

    def _measure(self) -> None:
        """Take the model's gradient at the step, and split it into multipliers and a part along the face."""
        change = self._times(self._step)
        self._multipliers, self._slope = self.face.split(self._program.gradient + change)
        self._rounding = MOST_ROUNDINGS * EPS * (norm(self._program.gradient) + norm(change))

    def _release_constraints(self) -> None:
        while True:
            self._measure()
            self.candidates = self.face.inequalities
            chosen = select_release(self._task, self)
            if chosen is None:
                return
            self.face.release(chosen, peak(self._size))
            self.at_face_minimum = False

    def _move(self) -> bool:
        """Go along the face to its minimiser, or to a constraint; tell whether the step has changed."""
        direction, longest = self._direction()
        direction = self.face.split(direction)[1]  # rounding lets the basis drift off the face
        slack = np.where(self._polytope.equality, np.inf, self._slack())
        slack[self.face.working] = np.inf
        t, blocker = self._polytope.max_step(slack, direction)
        is_blocked = t < longest
        t = min(t, longest)
        self._step = self._step + t * direction
        self.after_addition = is_blocked and self.face.add(blocker)
        if self.after_addition:
            self._task.counts["additions"] += 1
        self.at_face_minimum = not (self.after_addition and self.face.face.size)
        return t * norm(direction) > EXACT * self._program.length_scale

    def _direction(self) -> tuple[Array, float]:
        """Return Newton's step on the face and 1; or a direction along which the model has no end and inf."""
        basis = self.face.face
        slopes = self._slope @ basis
        if self._root is not None:
            factor = np.asfortranarray(triangle(self._root @ basis))
            return -basis @ solve_upper(factor, solve_upper(factor, slopes, transposed=True)), 1.0

        reduced = basis.T @ self._times(basis)
        diagonal = np.abs(reduced.diagonal())
        units = np.where(diagonal > 0.0, diagonal, diagonal.max() or 1.0) ** -0.5
        values, vectors = np.linalg.eigh(units[:, None] * reduced * units)
        axes = basis * units @ vectors
        slopes = self._slope @ axes
        least = LEAST_EIGENVALUE * values.size * peak(values)
        if values[0] < -least:
            return -math.copysign(1.0, slopes[0]) * axes[:, 0], math.inf
        is_flat = values <= least
        if norm(slopes[is_flat]) > self._rounding * norm(axes[:, is_flat].ravel()):
            return -axes[:, is_flat] @ slopes[is_flat], math.inf
        return -axes[:, ~is_flat] @ (slopes / values)[~is_flat], 1.0

    def _leave_vertex(self) -> bool:
        """Go down the projection of the gradient on the cone of all tight constraints, if that is not 0."""
        slack = self._slack()
        is_tight = slack <= EXACT * max(self._program.length_scale, peak(self._step))
        gradient = self._program.gradient + self._times(self._step)
        direction = project_on_cone(equality_factor(self._polytope), is_tight, -gradient)[0]
        if not norm(direction) > self._rounding:
            return False
        t = self._polytope.max_step(np.where(is_tight, np.inf, slack), direction)[0]
        curvature = float(direction @ self._times(direction))
        if curvature > 0.0:
            t = min(t, float(direction @ direction) / curvature)
        self._step = self._step + t * direction
        self._begin_face()
        return True

    def multiplier(self, candidate: int) -> float:
        value = float(self._multipliers[self.face.position(candidate)])
        return value if abs(value) > self._rounding else 0.0

    def length(self, candidate: int) -> float:
        return norm(self.face.release_direction(candidate))

    def falls(self, candidate: int, careful: bool = False) -> bool:
        return self.multiplier(candidate) < 0.0  # the model is known, so it needs no probe
