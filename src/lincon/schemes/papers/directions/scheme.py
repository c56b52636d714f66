"""Buckley's iteration. The steps are numbered as in his paper (1976)."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, norm
from lincon.schemes.contract import Point, Task
from lincon.schemes.papers.directions.basis import Basis
from lincon.schemes.papers.directions.probes import Probes
from lincon.schemes.papers.directions.renewal import FaceSweep, bridged, renew
from lincon.schemes.papers.directions.walker import SHORTEST, Leg, Walker
from lincon.schemes.papers.escape import steepest_feasible_descent
from lincon.schemes.papers.published import PublishedScheme
from lincon.strategies import SmallStep
from lincon.strategies.directions.columns import unit_columns
from lincon.strategies.removal.selection import select_release
from lincon.task.report import Report

TOLERANCE = 1e-5
"""The default `tol`. An iteration that moves no variable by a hundredth of it, relatively, is idle."""


@attrs.frozen(kw_only=True)
class DirectionSearch(PublishedScheme):
    """Test the releases, search along each direction of the face, and renew the directions (Buckley 1976).

    Attributes:
        safeguards: False runs the algorithm as printed: releases do not wait, step 7 drops a point that lies
            on a new constraint, and nothing frees it from a degenerate vertex or from dependent directions.
    """

    uses_gradient: ClassVar[bool] = False

    def default_parts(self) -> Mapping[str, Any]:
        return {
            "line_search": "parabolic",
            "active_set": "givens",
            "removal_test": "probing",
            "directions": "powell-2",
            # It ends by a rule of its own, after a careful retest that a looser test would cut short.
            "convergence": SmallStep(0.0),
        }

    def objection(self, parts: Mapping[str, Any]) -> str | None:
        search = parts["line_search"]
        if not (search.needs_slope or (search.descends and search.minimises)):
            return f"{search!r} does not aim at the minimum on a line, which conjugate directions need"
        return super().objection(parts)

    def run(self, task: Task) -> Iterator[Point]:
        return _Search(task, self.safeguards).steps()


class _Search:
    """One run."""

    def __init__(self, task: Task, safeguards: bool) -> None:
        self.task = task
        self.walker = Walker(task)
        self.safeguards = safeguards
        self.basis = Basis(task, task.start, task.curvature.columns if task.curvature else None)
        self.metric = self.basis.metric()
        self.legs: list[Leg] = []  # the searches along the first directions, since the face last shrank
        self.exhausted = self.after_addition = self.face_changed = False
        self.least_move = 1e-2 * (TOLERANCE if task.tolerance is None else task.tolerance)
        for event in ("searches", "removal_tests", "removals", "additions"):
            task.counts[event] += 0

    def steps(self) -> Iterator[Point]:
        report = self._report()
        going = True
        yield report
        while going:
            going = self._iterate() or (self.safeguards and self._escape())
            latest = self._report()
            if latest.point is not report.point:
                report = latest
                yield report
            else:  # no new iterate, but a hand-over should get what has been learnt
                report.amend(latest.working, latest.curvature)

    def _report(self) -> Report:
        return self.task.report_face(self.walker.point, self.basis.face.working, curvature=self.metric)

    @property
    def at_face_minimum(self) -> bool:
        return self.exhausted or not self.basis.size

    def _iterate(self) -> bool:
        """Make one iteration; return False if it was idle although it tested the releases carefully."""
        start, careful = self.walker.point, self.at_face_minimum  # step 1
        self.legs = []
        self.face_changed = False
        self.basis.pivots.clear()
        self._release_constraints()
        self._sweep()
        self._renew(start)
        self.after_addition = bool(self.basis.pivots)
        # The last, tiny displacements are mostly rounding, and would spoil the curvature that is handed over.
        if self.face_changed or self.metric is None or self.walker.distance(start) > SHORTEST:
            self.metric = self.basis.metric()
        self.walker.adapt(start, self.basis.size)
        self.exhausted = not self._progressed(start)
        if self.safeguards and self.exhausted and not careful and self.basis.dependent():
            self.task.counts["resets"] += 1
            self.basis.reset()
        return not (self.exhausted and careful)

    def _progressed(self, start: Point) -> bool:
        walker = self.walker
        floor = max(walker.noise, EPS**2 * (self.task.start.value - walker.point.value))
        far = self.face_changed or walker.distance(start) > self.least_move
        return far and start.value - walker.point.value > floor

    def _release_constraints(self) -> None:
        """Step 2: follow each release that the test picks. With safeguards none is made twice."""
        released: set[int] = set()
        rejected: set[int] = set()
        while True:
            face = self.basis.face
            candidates = [k for k in face.inequalities if k not in released and k not in rejected]
            wait = self.safeguards and self.after_addition
            probes = Probes(self.walker, face, candidates, self.at_face_minimum, wait)
            chosen = select_release(self.task, probes)
            if chosen is None:
                return
            leg = probes.follow(chosen)
            if self.safeguards or not leg.t:  # a release that gains nothing would recur for ever
                released.add(chosen)
            rejected = set() if leg.blocker >= 0 else rejected | probes.rejected
            self.basis.release(chosen, len(self.legs))
            self.basis.record(len(self.legs), leg.curvature)
            self.legs.append(leg)
            self.after_addition = self._add(leg.blocker)
            self.face_changed = True

    def _sweep(self) -> None:
        """Steps 3 and 4: search along each direction that has not been searched since the last addition."""
        basis, walker = self.basis, self.walker
        while (index := len(self.legs)) < basis.size:
            ray = walker.ray(basis.direction(index), basis.face.working, both_ways=True)
            curvature = basis.curvature(index)
            leg = walker.search(ray, walker.trial_step(ray, curvature), curvature)
            basis.record(index, leg.curvature)
            self.legs.append(leg)
            self._add(leg.blocker)

    def _add(self, constraint: int) -> bool:
        """Step 8: add a blocker, if any, and restart the sweep: only a whole one leads to conjugacy."""
        if constraint < 0 or not self.basis.add(constraint):
            return False
        self.task.counts["additions"] += 1
        self.legs = []
        self.face_changed = True
        return True

    def _renew(self, start: Point) -> None:
        """Steps 6 and 7: let the direction set bring in the displacement."""
        basis = self.basis
        directions = self.task.parts["directions"]
        end = self.walker.point
        if basis.size < 2 or (found := self._steps_and_decreases(start, directions.across_additions)) is None:
            return
        sweep = FaceSweep(self.walker, basis, *found, retraceable=not basis.pivots)
        renew(directions, sweep, basis)
        if self.safeguards:
            self._add(sweep.blocker)
        elif sweep.blocker >= 0:
            self.walker.go_back_to(end)

    def _steps_and_decreases(self, start: Point, across_additions: bool) -> tuple[Array, Array] | None:
        """Step 5: return those of the sweep. After an addition there are none, unless by Theorem 6."""
        basis = self.basis
        moved = self.walker.distance(start) > 100.0 * EPS
        if not basis.pivots:
            steps, decreases = np.array([(leg.t, leg.decrease) for leg in self.legs]).T * moved
            return steps, decreases
        move = bridged(self.walker.point.x - start.x, basis.pivots) if across_additions and moved else None
        return None if move is None else self._as_a_sweep(move)

    def _as_a_sweep(self, move: Array) -> tuple[Array, Array]:
        """Return the steps along the directions that make up a move, and their decreases on a quadratic."""
        normalised = self.basis.normalised()
        steps = np.asarray(np.linalg.lstsq(unit_columns(normalised), move, rcond=None)[0], dtype=float)
        return steps, 0.5 * steps**2 / np.sum(normalised**2, axis=0)

    def _escape(self) -> bool:
        """Where more constraints are tight than the working set holds, look for a way down between them."""
        walker = self.walker
        task = self.task
        start = self.walker.point
        spare = task.tight(start) & ~task.polytope.equality
        spare[self.basis.face.working] = False
        if not spare.any() or (direction := steepest_feasible_descent(task, start)) is None:
            return False
        walker.start_afresh()
        ray = walker.ray(direction / norm(direction), task.polytope.equalities)
        self.face_changed = walker.search(ray, walker.trial_step(ray)).blocker >= 0
        if not self._progressed(start):
            return False
        self.task.counts["escapes"] += 1
        self.basis = Basis(task, walker.point)
        self.metric = None
        self.exhausted = self.after_addition = False
        return True
