"""Keep off constraints on which the gradient blows up, as that of x log x does."""

import numpy as np

from lincon.linalg.arrays import Array, Indices, finite, peak
from lincon.schemes.ray import Move, Ray

SINGULAR = 20.0
"""A gradient that pushes off a constraint this many times harder than any before it counts as infinite."""

APPROACH = 0.9
"""The share of its distance from such a constraint that one step may cover."""

RETRY_AFTER = 3
"""After this many steps against such a constraint, it is tried again: it may be regular after all."""


class FractionToBoundary:
    """Landing on such a constraint would spoil the curvature estimate, so it is approached by stages."""

    def __init__(self, count: int) -> None:
        self._remaining = np.zeros(count, dtype=np.intp)
        self._any_singular = False

    def targets(self, slack: Array) -> Array:
        """Return how much of each slack the next step may use."""
        return np.where(self._remaining > 0, APPROACH * slack, slack) if self._any_singular else slack

    def reachable(self, working: Indices) -> Indices:
        """Return those of the working constraints that a whole step lands on."""
        return working[self._remaining[working] <= 0] if self._any_singular else working

    def review(self, ray: Ray, move: Move, approached: Indices) -> Move:
        """Note the singular constraints among those that a step approached, and step back from them."""
        if not approached.size or 1.0 not in move.samples:
            return move
        landed = self.reachable(approached)
        self._remaining[approached] -= 1
        singular = _singular(ray, landed) if landed.size else landed
        if not singular.size:
            return move
        self._remaining[singular], self._any_singular = RETRY_AFTER, True
        if move.t < 1.0 or not ray.at(APPROACH).value < ray.origin.value or np.isnan(ray.slope(APPROACH)):
            return move
        return Move(APPROACH, ray.at(APPROACH), -1, move.samples)


def _singular(ray: Ray, landed: Indices) -> Indices:
    problem, end = ray.problem, ray.at(1.0)
    if end.value == np.inf:
        return landed
    if problem.known(end).gradient is None and not problem.exact:  # not worth a set of differences
        return landed[:0]
    if not finite(gradient := problem.gradient(end)):
        return np.compress(problem.polytope.rates(~np.isfinite(gradient) * 1.0)[landed] != 0.0, landed)
    pushes = -problem.polytope.rates(gradient)[landed]
    singular: Indices = landed[pushes > SINGULAR * peak(problem.gradient(ray.origin))]
    return singular
