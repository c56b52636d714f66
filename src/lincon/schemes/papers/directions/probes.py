"""Answer a removal test's questions from values alone."""

import math

from lincon.linalg.arrays import norm
from lincon.problem.evaluation.space import TIGHT
from lincon.schemes.papers.directions.walker import Leg, Walker
from lincon.strategies.active_set.face import Face
from lincon.task.ray import Ray

CAREFUL = 1e-7
"""The relative length of a careful probe, unless noise calls for more."""


class Probes:
    """The release directions at the walker's present point.

    Attributes:
        rejected: The candidates along which a probe has found no fall.
    """

    def __init__(
        self, walker: Walker, face: Face, candidates: list[int], at_face_minimum: bool, after_addition: bool
    ) -> None:
        self._walker = walker
        self._face = face
        self.candidates = candidates
        self.at_face_minimum = at_face_minimum
        self.after_addition = after_addition
        self.rejected: set[int] = set()
        self._rays: dict[int, Ray] = {}
        self._rates: dict[int, float] = {}

    def multiplier(self, candidate: int) -> float:
        t, change = self._probe(candidate, careful=True)
        return change / t if change else 0.0

    def length(self, candidate: int) -> float:
        return norm(self._face.release_direction(candidate))

    def falls(self, candidate: int, careful: bool = False) -> bool:
        falls = self._probe(candidate, careful)[1] < 0.0
        if not falls:
            self.rejected.add(candidate)
        return falls

    def follow(self, candidate: int) -> Leg:
        """Search along a release direction. The step and the curvature are per unit length."""
        walker = self._walker
        ray = self._ray(candidate)
        leg = walker.search(ray, walker.trial_step(ray))
        if not leg.t:  # the dip may be too near for that step to find
            leg = walker.search(ray, walker.clear_of_noise(ray, CAREFUL / ray.length))
        return leg

    def _ray(self, candidate: int) -> Ray:
        if candidate not in self._rays:
            working = self._face.working
            direction = self._face.release_direction(candidate)
            self._rates[candidate] = 1.0 / norm(direction)
            self._rays[candidate] = self._walker.ray(
                direction / norm(direction), working[working != candidate]
            )
        return self._rays[candidate]

    def _probe(self, candidate: int, careful: bool) -> tuple[float, float]:
        """Return how far a probe leaves the constraint, and the change of f, or 0 if that is unclear."""
        walker = self._walker
        ray = self._ray(candidate)
        walker.task.counts["removal_tests"] += 1
        if ray.upper * ray.length <= 1e-3 * TIGHT:
            return 0.0, 0.0
        t = min(
            walker.clear_of_noise(ray, CAREFUL / ray.length) if careful else walker.trial_step(ray), ray.upper
        )
        change = ray.at(t).value - walker.point.value
        return t * self._rates[candidate], change if walker.noise < abs(change) < math.inf else 0.0
