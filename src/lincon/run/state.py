"""The state of a run."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lincon.check.evidence import Evidence
from lincon.linalg.arrays import Array, peak
from lincon.problem.evaluation.start import FEASIBLE
from lincon.problem.evaluation.tangents import RESTORED, restored
from lincon.problem.halts import Unbounded
from lincon.problem.objective import Objective
from lincon.problem.options import Options
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.steps import Steps
from lincon.problem.statement import Problem
from lincon.run.handover import Handover
from lincon.run.observation import Observation, observe, slopes_met
from lincon.run.observers import print_row
from lincon.strategies.convergence.iterate import Iterate
from lincon.task.report import Report


class Ranked(NamedTuple):
    """An iterate that may violate constraints. The lesser violation is better, and then the lower value."""

    violation: float
    value: float
    observation: Observation


class RunState:
    """All that a run knows. Only its own methods assign its attributes.

    Others do change the objects that it holds: `counts`, `evidence`, `noise`, `steps` and `objective`.

    Attributes:
        evidence: What the check may use of the whole run.
        counts: Tallies of events, which appear in the result.
        history: Every iterate, if the option of that name is set.
        run_aside: Begins a run of the default method on another problem, as a restoration needs.
        start: Where the present method began, in the user's variables.
        latest: The last iterate since the scheme was last started, or None.
        last: The last iterate of the whole run, or None.
        best: The present method's best iterate, where its iterates may violate constraints; or None.
    """

    def __init__(
        self,
        objective: Objective,
        options: Options,
        steps: Steps,
        x0: Array,
        warm_start: Handover | None,
        run_aside: Callable[[Problem], Any],
    ) -> None:
        self.objective = objective
        self.options = options
        self.steps = steps
        self.run_aside = run_aside
        self._warm_start = warm_start
        if options.noise is not None:
            self.noise = Noise(options.noise, stated=True)
        else:
            self.noise = Noise(warm_start.noise if warm_start else None)
        self.evidence = Evidence(warm_start.slopes, warm_start.drop) if warm_start else Evidence()
        self.counts: Counter[str] = Counter()
        self.history: list[Iterate] = []
        self.start = x0
        self.latest: Observation | None = None
        self.last: Observation | None = None
        self.best: Ranked | None = None
        self._began = time.perf_counter()

    @property
    def current(self) -> Observation:
        """`latest`, where there is sure to be one."""
        assert self.latest is not None
        return self.latest

    @property
    def is_always_feasible(self) -> bool:
        """Whether every point that is evaluated meets all the constraints, so that the lowest is the best."""
        return self.objective.guarded and not self.objective.constraints.equal.size

    def handover(self) -> Handover | None:
        """Return what the next method, or a warm start, takes over."""
        return Handover.of(self.latest.report, self.evidence) if self.latest else self._warm_start

    def begin_method(self, x: Array) -> None:
        """Note where a method starts."""
        self.start = x
        self.best = None

    def begin_leg(self) -> None:
        """Note that a scheme is started, so that its first report follows no step."""
        self.latest = None

    def change_constraints(self) -> None:
        """Forget the multipliers and the noise of the constraints, one of which has proved nonlinear."""
        self.latest = None
        self.noise.forget_constraints()

    def record(self, report: Report, is_counted: bool = True) -> Iterate:
        """Take in a scheme's report. An iterate that is not counted keeps the number of the last.

        Raises:
            Unbounded: The run has reached a feasible point so far out that there is no minimum.
        """
        previous = self.latest
        number = self.last.iterate.nit + int(is_counted) if self.last else 0
        elapsed = time.perf_counter() - self._began
        with np.errstate(over="ignore", invalid="ignore"):  # an iterate may have run off
            observation = observe(report, previous, self.last, self.evidence, number, elapsed)
            self.evidence.note_slopes(slopes_met(observation, previous))
        point = report.point
        self.evidence.record(point, sparse_run=point.problem.is_large and report.curvature is None)
        self.latest = observation
        self.last = observation
        if not self.is_always_feasible:
            self._rank(observation)
        return observation.iterate

    def show(self, iterate: Iterate) -> None:
        """Keep an iterate and print it, as the options ask."""
        if self.options.history:
            self.history.append(iterate)
        if self.options.disp:
            print_row(iterate, may_violate=self.objective.constraints.equal.size > 0)

    def _rank(self, observation: Observation) -> None:
        point = observation.report.point
        problem = point.problem
        is_feasible = observation.iterate.violation <= FEASIBLE
        violation = 0.0 if is_feasible else max(peak(point.violations), problem.polytope.violation(point.x))
        if self.best is None or (violation, point.value) <= (self.best.violation, self.best.value):
            self.best = Ranked(violation, point.value, observation)

        if problem.has_run_off(point) and (is_feasible or self.objective.guarded):
            # `restored` stops within RESTORED times the length that it is given: here, within FEASIBLE.
            feasible = point if is_feasible else restored(problem, point.x, FEASIBLE / RESTORED)
            if feasible is not None and feasible.value <= self.best.value and problem.has_run_off(feasible):
                raise Unbounded
