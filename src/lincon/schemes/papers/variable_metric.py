"""Lukšan's variable metric method with an active set. Labels are those of his paper (1982)."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, add_outer, norm
from lincon.problem.evaluation.space import TIGHT
from lincon.schemes.contract import Point, Task
from lincon.schemes.papers.escape import steepest_feasible_descent
from lincon.schemes.papers.published import PublishedScheme
from lincon.strategies import Householder, ProjectedGradient, Secant
from lincon.strategies.active_set.face import Face
from lincon.strategies.removal.selection import select_release
from lincon.strategies.update.dense import DenseEstimate
from lincon.strategies.update.luksan import AS_PRINTED
from lincon.strategies.update.updater import Updater, along
from lincon.task.ray import Ray

LEAST_COSINE = 1e-3
"""The paper's ε₀: a direction this near to a level line causes a restart."""

ACTIVE = 1e-7
"""The paper's ε₁: a constraint this near is active."""

LEAST_MULTIPLIER = 1e-10
"""The paper's ε₂: a smaller multiplier has no sign."""

FACE_MINIMUM = 1e-5
"""The paper's ε₃: the share of the gradient that may remain at a minimum on a face."""


@attrs.frozen(kw_only=True)
class VariableMetric(PublishedScheme):
    """Quasi-Newton steps on a face, changing one constraint at a time (Lukšan 1982, Algorithm 5.1).

    Attributes:
        safeguards: False runs the algorithm as printed: with unit columns, absolute tolerances, no
            projection, no wait after an addition, and the paper's restarts in the update `luksan`.
    """

    def default_parts(self) -> Mapping[str, Any]:
        return {
            "line_search": "cubic",
            "active_set": Householder(store="triangular"),
            "update": "luksan",
            "removal_test": "rem-2",
            "convergence": ProjectedGradient(1e-6),
        }

    def run(self, task: Task) -> Iterator[Point]:
        return _Descent(task, self.safeguards).steps()


class _Descent:
    """One run of Algorithm 5.1. It also answers the removal test's questions."""

    def __init__(self, task: Task, safeguards: bool) -> None:
        self.task = task
        self.point = task.start
        self.safeguards = safeguards
        self.updater = Updater(task.parts["update"], task.memory_of("update"), task.counts)
        self.added = False  # whether the last step ended on a new constraint
        self.dense: DenseEstimate | None = None  # for an update without a product form
        self.idle = 0  # changes of the working set since the last step
        self.exhausted = False  # whether even a restart has failed on this face
        self.curvature = 0.0  # the curvature along the last step
        self._restart(task.curvature.columns if task.curvature else None)

    def steps(self) -> Iterator[Point]:
        reported = None
        while True:
            self._release_constraints()
            if self.point is not reported:
                reported = self.point
                yield self.task.report_face(
                    reported, self.face.working, self.multipliers, None, self.face.face
                )
            if not self._advance():
                return

    def _restart(self, metric: Array | None = None) -> None:
        """Begin with S = I, and add each active constraint by Theorems 3.1 and 3.2."""
        self.unit = self._column_length()
        self.fresh = metric is None
        columns = self.unit * np.eye(self.point.x.size) if metric is None else metric
        if self.safeguards:
            active = self.task.tight(self.point)
        else:
            active = self.task.polytope.slack(self.point.x) <= ACTIVE
        self.face = Face(self.task, self.task.polytope, active, columns, self.task.working_set)
        self._forget()

    def _release_constraints(self) -> None:
        """Solve `RᵀR μ = Nᵀg`, and delete what the rule REM picks, by Theorem 4.1."""
        while True:
            self.gradient = self.task.gradient(self.point)
            self.multipliers, self.residual = self.face.split(self.gradient)
            self.candidates = self.face.inequalities
            chosen = select_release(self.task, self)
            if chosen is None:
                return
            self.face.release(chosen, self.unit)
            self.idle = self.idle + 1
            self.exhausted = False
            self._forget()

    def _advance(self) -> bool:
        """Take a step or change the working set; return False if neither helps."""
        if self.idle > 4 * self.point.x.size + 10:
            return self._escape()
        stationary = norm(self.residual) <= self._uncertainty if self.safeguards else self.at_face_minimum
        if not self.face.face.size or stationary:
            return self.task.refine(self.point)
        reduced = self.gradient @ self.face.face  # g̃ = Sᵀg
        direction = -self.face.face @ reduced  # s = −Sg̃
        if self.safeguards:  # rounding lets the columns of S drift off the face
            direction = self.face.split(direction)[1]
        slope = float(direction @ self.residual)
        if -slope <= LEAST_COSINE * norm(direction) * norm(self.residual):
            return self._recover()
        ray = self.task.ray(self.point, direction, self.face.working)  # its upper end is (2.1)
        if ray.upper * norm(direction) <= 1e-3 * TIGHT * self._extent:
            self.idle += 1  # a step of length 0 needs no evaluation, and teaches nothing
            return self._add(ray.upper_blocker) or self._escape()
        t = ray.search(self.task.search_line, 1.0, slope)  # ρ, by Note 2
        if t * ray.length <= 2.0 * EPS:
            return self._recover()
        self._accept(t, -t * reduced, ray)  # d = −ρg̃
        return True

    def _accept(self, t: float, reduced_step: Array, ray: Ray) -> None:
        """Move and update S. Then add the constraint that was reached, unless a restart has done so."""
        task = self.task
        before = self.point
        self.point = ray.at(t)
        g0 = task.gradient(before)
        g1 = task.gradient(self.point)
        secant = Secant(before.value, self.point.value, g0, g1, task.noise(self.point))
        self.idle = 0
        self.fresh = False
        self.added = False
        reached = (ray.upper - t) * norm(ray.direction) <= (
            TIGHT * self._extent if self.safeguards else ACTIVE
        )
        if not self._update(reduced_step, t * ray.direction, secant.g1 - secant.g0, secant):
            self.task.counts["restarts"] += 1
            self._restart()
            self.added = reached
        elif reached:
            self._add(ray.upper_blocker)

    def _update(self, reduced_step: Array, s: Array, y: Array, secant: Secant) -> bool:
        """Steps 7 to 20: `S⁺ = S + (S a) bᵀ`. Return False for a restart."""
        columns = self.face.face
        self.curvature = abs(float(s @ y)) / float(s @ s)
        self.exhausted = False
        if self.updater.formula.has_factor_form:
            product = self.updater.update_factor(reduced_step, y @ columns, along(secant, columns))
            if product is not None:
                add_outer(columns, columns @ product[0], product[1])
            return product is not None
        self.dense = self.dense or DenseEstimate(self.updater, columns)
        updated = self.dense.updated_columns(s, y, secant)
        if updated is not None:
            columns[:] = updated
        return updated is not None

    def _add(self, constraint: int) -> bool:
        """Theorems 3.1 and 3.2."""
        if not self.face.add(constraint):
            return False
        self.task.counts["additions"] += 1
        self.added = True
        self._forget()
        return True

    def _recover(self) -> bool:
        """After a failure, sharpen the gradient or restart; return False if neither is left to try."""
        self.idle += 1
        if self.task.refine(self.point):
            return True
        if self.fresh:  # at last treat the face as done, so that a constraint may be released
            again = self.exhausted
            self.exhausted = True
            return self.safeguards and not again
        self.task.counts["restarts"] += 1
        self._restart()
        return True

    def _forget(self) -> None:
        self.updater.forget()
        self.dense = None
        if not self.safeguards:
            self.task.memory_of("update")[AS_PRINTED] = True

    def length(self, candidate: int) -> float:
        return norm(self.face.release_direction(candidate))

    def multiplier(self, candidate: int) -> float:
        value = float(self.multipliers[self.face.position(candidate)])
        relative = max(LEAST_MULTIPLIER * norm(self.gradient), self._uncertainty)
        return value if abs(value) > (relative if self.safeguards else LEAST_MULTIPLIER) else 0.0

    def falls(self, candidate: int, careful: bool = False) -> bool:
        held = self.face.working[self.face.working != candidate]
        ray = self.task.ray(self.point, self.face.release_direction(candidate), held)
        t = min((1e-7 if careful else 1e-3) / ray.length, ray.upper)
        change = ray.at(t).value - self.point.value
        if abs(change) <= 2.0 * self.task.noise(self.point):  # blocked, or too short for values to tell
            return self.multiplier(candidate) < 0.0
        return change < 0.0

    # From here on, the paper's choice stands beside the safeguard that makes it work in any units of f and x,
    # with gradients from differences, and at degenerate vertices.

    @property
    def at_face_minimum(self) -> bool:
        if not self.safeguards:
            return norm(self.residual) <= FACE_MINIMUM * norm(self.gradient)
        scale = max(norm(self.gradient), 1e-2 * self.curvature * self._extent)
        return self.exhausted or norm(self.residual) <= max(FACE_MINIMUM * scale, self._uncertainty)

    @property
    def after_addition(self) -> bool:
        return self.safeguards and self.added  # in the paper no removal test waits

    @property
    def _extent(self) -> float:
        return float(self.task.size(self.point).max())

    @property
    def _uncertainty(self) -> float:
        error = 3.0 * float(self.task.gradient_error(self.point).min())
        return max(10.0 * EPS * norm(self.gradient), error)

    def _column_length(self) -> float:
        """Unit columns suit gradients of moderate size only."""
        steepness = norm(self.task.gradient(self.point)) / max(1.0, self._extent)
        moderate = 1e-3 <= steepness <= 1e5 or not steepness
        return 1.0 if moderate or not self.safeguards else 1.0 / math.sqrt(steepness)

    def _escape(self) -> bool:
        direction = steepest_feasible_descent(self.task, self.point) if self.safeguards else None
        if direction is None:
            return False
        ray = self.task.ray(self.point, direction)
        t = ray.search(self.task.search_line, 1.0 / ray.length, -float(direction @ direction))
        self.point = ray.at(t)
        self.idle = 0
        self._restart()
        return t > 0.0
