"""What the quasi-Newton methods for the KKT equations share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import SupportsFloat, TypeAlias

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, norm, peak
from lincon.schemes.contract import Point, Task
from lincon.schemes.papers.kkt.system import KKTSystem, Sample
from lincon.strategies import Line, Secant
from lincon.strategies.update.updater import Updater

Measure: TypeAlias = Callable[[Sample, float], SupportsFloat]
"""A function of a sample, and of the step t that led to it."""

REACH = 1.0
"""A search begins with a step that changes no variable by more than this many times the size of x."""

CRAWL = 0.1
"""Under nonlinear equalities, many steps in a row below this share of the full one cause a restart."""

MAX_VAIN_RESTARTS = 8
"""The most restarts in a row that halve neither the distance to the equalities nor the imbalance."""


class KKTIteration(ABC):
    """One run of a method that moves x and λ together.

    Attributes:
        here: The present sample.
        multipliers: The method's own λ.
        safeguards: Whether to rescale the functions, limit the steps and restart. The papers do not.
        descends: Whether there are safeguards, and a line search that insists on descent.
        reach: The longest first trial, relative to the size of x.
    """

    def __init__(self, task: Task, safeguards: bool) -> None:
        self.task = task
        self.updater = Updater(task.parts["update"], task.memory_of("update"), task.counts)
        self.safeguards = safeguards
        self.descends: bool = safeguards and task.parts["line_search"].descends
        self._least_errors = np.full(2, np.inf)
        self._vain_restarts = 0
        self._begin(task.start)

    def _begin(self, point: Point) -> None:
        self.system = KKTSystem(self.task, point, rescale=self.safeguards)
        here = self.system.sample(point)
        assert here is not None
        self.here = here
        self.multipliers = np.zeros(here.residuals.size)
        self.reach = REACH
        self.updater.forget()
        self._moved = False
        self._short_steps = 0
        self.reset()

    @abstractmethod
    def reset(self) -> None:
        """Take the first estimates, at the present sample."""

    @abstractmethod
    def advance(self) -> bool:
        """Move, or mend the estimates; return False if they lead nowhere."""

    def steps(self) -> Iterator[Point]:
        """Yield the start and each iterate, beginning afresh when the method is stuck or crawls."""
        horizon = 1e20 * max(1.0, peak(self.here.point.x))
        yield self.system.report(self.here)
        while peak((point := self.here.point).x) < horizon:
            if self._short_steps > point.x.size + 2 or not self.advance():
                if not (self.safeguards and self._restart()):
                    return
            elif self.here.point is not point:
                if self.safeguards and self.system.rank_has_changed(self.here):
                    self._begin(self.here.point)
                yield self.system.report(self.here)

    def _restart(self) -> bool:
        """Begin afresh, unless that would repeat the last run or has too often been in vain."""
        here, system = self.here, self.system
        slope = norm(here.imbalance(system.fit(here))) * system.unit
        errors = np.array([system.distance(here), slope])
        gained = (errors < 0.5 * self._least_errors) & (errors > [1e-12, 0.0])
        self._vain_restarts = 0 if gained.any() else self._vain_restarts + 1
        self._least_errors = np.where(gained, errors, self._least_errors)
        worth_trying = self.task.refine(here.point) or (
            self._moved and self._vain_restarts < MAX_VAIN_RESTARTS
        )
        if not worth_trying or system.sample(here.point) is None:
            return False
        self.task.counts["restarts"] += 1
        self._begin(here.point)
        return True

    def trials(self, move: Array, shift: Array) -> "Trials | None":
        """Return the trials along a step in x and λ, or None if it is not finite or leaves x where it is."""
        usable = finite(move) and finite(shift) and peak(move / self.task.size(self.here.point)) > 4 * EPS
        return Trials(self, move) if usable else None

    def secant(self, after: Sample, multipliers: Array) -> Secant:
        """Return the ends of the step to a sample, on the Lagrangian with these multipliers."""
        f0, f1 = (end.value + float(multipliers @ end.residuals) for end in (self.here, after))
        g0, g1 = (end.imbalance(multipliers) for end in (self.here, after))
        return Secant(f0, f1, g0, g1, self.system.noise(after))

    def move(self, sample: Sample, t: float, shift: Array, capping: float) -> None:
        """Go to the sample at step t, and take the same share of this change of the multipliers.

        `capping` is the share of the suggested step that the search began with. The user's cap on steps says
        nothing against the estimates, so it does not make a step count as short.
        """
        self.here = sample
        self.multipliers = self.multipliers + t * shift
        self._moved = True
        short = abs(t) < CRAWL * capping and self.descends and self.system.curved.size
        self._short_steps = self._short_steps + 1 if short else 0


class Trials:
    """The samples along a direction from the present one, for a line search to choose from.

    Attributes:
        length: The largest change of a variable for t = 1, relative to the size of x.
        last: The latest step that was tried.
        capping: The share of the suggested step that the search began with, at most 1.
    """

    def __init__(self, iteration: KKTIteration, direction: Array) -> None:
        self._iteration = iteration
        self._direction = direction
        self.last = 0.0
        self.capping = 1.0
        self._origin = iteration.here.point.x
        self._task = iteration.task
        self._size = iteration.task.size(iteration.here.point)
        self.length = peak(direction) / max(1.0, peak(self._size))
        self._samples: dict[float, Sample | None] = {0.0: iteration.here}

    def at(self, t: float) -> Sample | None:
        """Return the sample at step t, or None where it is undefined."""
        if t not in self._samples:
            point = self._task.evaluate(self._origin + t * self._direction)
            self._samples[t] = self._iteration.system.sample(point)
            self.last = t
        return self._samples[t]

    def search(self, merit: Measure, slope: Measure | None = None, noise: float = 0.0) -> float:
        """Run the line search on a merit function. Without its slope, steps may go backwards too."""
        iteration = self._iteration
        task = self._task
        value = self._along(merit)
        line = Line(
            value,
            None if slope is None else self._along(slope),
            f0=value(0.0),
            slope0=None if slope is None else self._along(slope)(0.0),
            lower=-math.inf if slope is None else 0.0,
            initial=min(iteration.reach / self.length, 1.0) if iteration.descends else 1.0,
            resolution=4.0 * EPS / peak(self._direction / self._size),
            noise=noise,
            cheap_slopes=task.has_gradient,
            stride=peak(task.scale * self._direction),
        )
        if not (math.isfinite(line.f0) and line.initial > 0.0):
            return 0.0
        t = task.search_line(line)
        first = next((abs(trial) for trial in line.samples if trial), line.initial)
        self.capping = min(first / line.initial, 1.0)
        return t if abs(t) >= line.resolution and self.at(t) is not None else 0.0

    def _along(self, measure: Measure) -> Callable[[float], float]:
        return lambda t: math.nan if (sample := self.at(t)) is None else float(measure(sample, t))
