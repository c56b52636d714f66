"""The current point of a search by values, and how far to step from it."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Indices, peak
from lincon.schemes.contract import Point, Task
from lincon.strategies import Line
from lincon.strategies.line_search.samples import opening, parabola
from lincon.task.ray import Ray

FIRST = 0.1
"""The first trial step, relative to the sizes of the variables."""

SHORTEST = 1e-5
"""The shortest. Shorter ones would measure curvature badly."""

LONGEST = 0.5
"""The longest."""


@attrs.frozen
class Leg:
    """What one search did.

    Attributes:
        curvature: The second derivative in t, if it was clearly positive.
        blocker: The constraint that stopped it, or -1.
    """

    t: float
    decrease: float
    curvature: float | None
    blocker: int


class Walker:
    """Moves a point by line searches, with trial steps that follow the progress of the run."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.point = task.start
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget how short the last steps were."""
        self._reach = FIRST
        self._gain = math.inf

    def go_back_to(self, point: Point) -> None:
        """Give up the last move."""
        self.point = point

    def adapt(self, start: Point, searches: int) -> None:
        """Suit the next trial steps to an iteration that began at `start`."""
        self._reach = min(max(0.4 * self.distance(start), SHORTEST), LONGEST)
        self._gain = (start.value - self.point.value) / max(searches, 1)

    @property
    def noise(self) -> float:
        """The difference of two values that means nothing."""
        return 2.0 * self.task.noise(self.point)

    def distance(self, other: Point) -> float:
        """Return the largest relative change of a variable from another point."""
        return peak((self.point.x - other.x) / self.task.size(self.point))

    def ray(self, direction: Array, held: Indices, both_ways: bool = False) -> Ray:
        """Return the ray from the current point."""
        return self.task.ray(self.point, direction, held, both_ways=both_ways)

    def trial_step(self, ray: Ray, curvature: float | None = None) -> float:
        """Return a step like the last ones: in length and, given the curvature, in its effect on f."""
        step = self._reach / ray.length
        if curvature is not None:
            step = min(step, math.sqrt(2.0 * self._gain / curvature))
            step = min(max(step, math.sqrt(200.0 * self.noise / curvature)), LONGEST / ray.length)
        return self.clear_of_noise(ray, max(step, SHORTEST / ray.length))

    def clear_of_noise(self, ray: Ray, step: float) -> float:
        """Lengthen a step until it changes f by more than noise. A search's first trial is then known."""
        longest = min(LONGEST / ray.length, max(ray.upper, -ray.lower))
        while step < longest:
            if abs(ray.at(opening(ray.line(step))).value - self.point.value) > 2.0 * self.noise:
                break
            step = min(10.0 * step, longest)
        return step

    def search(
        self,
        ray: Ray,
        initial: float,
        curvature: float | None = None,
        known: Mapping[float, float] | None = None,
    ) -> Leg:
        """Move to the minimum on a ray. The search is told of any values that are `known` on it, by step."""
        line = ray.line(initial, curvature=curvature)
        if known := {t: value for t, value in (known or {}).items() if ray.lower <= t <= ray.upper}:
            line = attrs.evolve(line, value=lambda t: known[t] if t in known else ray.at(t).value)
            for t in known:
                line.value(t)
        t = self.task.search_line(line) if ray.upper - ray.lower > line.resolution else 0.0
        t = t if ray.at(t).value <= line.f0 else 0.0
        self.point = ray.at(t)
        return Leg(t, line.f0 - self.point.value, _curvature(line, t), self._blocker(ray, t))

    def _blocker(self, ray: Ray, t: float) -> int:
        """Return a tight constraint at an end of the ray, unless the step led away from it."""
        tight = self.task.tight(self.point)
        ends = ((ray.upper_blocker, t >= 0.0), (ray.lower_blocker, t <= 0.0))
        return next((blocker for blocker, faced in ends if faced and blocker >= 0 and tight[blocker]), -1)


def _curvature(line: Line, t: float) -> float | None:
    """Return the second derivative near t, from samples far enough apart for rounding not to spoil it."""
    values = line.samples
    steps = sorted((s for s, value in values.items() if value < math.inf), key=lambda s: abs(s - t))
    least_gap = 0.01 * max(abs(t), min(line.initial, max(steps) - min(steps)))
    spaced: list[float] = []
    for step in steps:
        if all(abs(step - other) > least_gap for other in spaced):
            spaced.append(step)
    for last in range(2, len(spaced)):
        three = [spaced[0], spaced[last - 1], spaced[last]]
        curvature = parabola(values, three)[1]
        second_difference = curvature * float(np.diff(sorted(three)).prod())
        if abs(second_difference) > 10.0 * line.noise:
            return curvature if second_difference > 0.0 and 1e-250 < curvature < 1e250 else None
    return None
