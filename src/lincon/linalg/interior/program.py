"""Strictly convex quadratic programs of any size: interior steps find the face, and one more lands on it."""

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Indices, finite, peak
from lincon.linalg.interior.barrier import Barrier, pushed_inside, without_slivers
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.size import system_of
from lincon.linalg.polytope import Polytope
from lincon.linalg.quadratic import EXACT, TOLERATED

MAX_STEPS = 150
"""The most interior steps of one program."""

MAX_STALLS = 8
"""The most of them that may be cut to under a hundredth."""

MAX_ROUNDS = 4
"""How often a guess at the face may be corrected."""

APPROACH = 0.995
"""The share of a slack, or of a multiplier, that one step may use."""

FIRST_LANDING = 1e-4
"""The face is first tried when the error has sunk to this share."""

NEXT_LANDING = 1e-3
"""It is tried again after each further fall to this share."""


@attrs.frozen(eq=False)
class Solution:
    """The minimiser of a program, or how far the search for it came.

    Attributes:
        signed: A multiplier for each bound and row: positive on a lower side, negative on an upper.
        working: The constraints that the step lies on.
    """

    step: Array
    signed: Array
    working: Indices
    solved: bool

    @property
    def multipliers(self) -> Array:
        """Those of the working constraints."""
        count = self.signed.size
        return np.where(self.working < count, 1.0, -1.0) * self.signed[self.working % count]


class Program:
    """Minimise `gradient @ d + d @ hessian @ d / 2` over the steps d that stay within a polytope.

    Args:
        polytope: The feasible set.
        slack: The slacks at the base point, which need not be feasible. Use inf to ignore a constraint.
        hessian: A positive definite Hessian, whose diagonal is not far from 1.
        gradient: The gradient at the base point.
        size: The length that violations are relative to.
    """

    def __init__(
        self, polytope: Polytope, slack: Array, hessian: Hessian, gradient: Array, size: float
    ) -> None:
        self._system = system_of(polytope)
        self._hessian = hessian
        self._gradient = gradient
        self._size = size
        self._count = polytope.count
        (below, above) = slack.reshape(2, -1)
        self._low, self._high = without_slivers(-below, np.maximum(above, -below), np.zeros(self._count))
        self._equalities = np.flatnonzero(self._low == self._high)

    def solve(self, guess: Indices | None = None, signed: Array | None = None) -> Solution:
        """Return the minimiser. A good guess at its constraints and multipliers saves most of the work."""
        if guess is not None and (settled := self.settle(guess, signed)).solved:
            return settled
        return self._follow_path()

    def settle(self, working: Indices, signed: Array | None = None, rounds: int = MAX_ROUNDS) -> Solution:
        """Minimise on a face, and then a few times exchange all the constraints that are wrong at once.

        Where the constraints are dependent, the multipliers are the ones nearest to those given.
        """
        count, n = self._count, self._system.n
        held = np.zeros(2 * count, dtype=bool)
        held[working] = True
        row_multipliers = np.zeros(self._system.m) if signed is None else signed[n:]
        for _ in range(rounds):
            held[self._equalities] = True
            held[count + self._equalities] = False
            held[count:] &= ~held[:count]
            found = self._on_face(held, row_multipliers)
            slack = self._slack(found.step)
            tolerance = EXACT * max(self._size, peak(found.step))
            has_wrong_sign = np.concatenate([found.signed, -found.signed]) < -tolerance
            has_wrong_sign[self._equalities] = False
            crosses = slack < -tolerance
            if not (found.solved and (wrong := np.where(held, has_wrong_sign, crosses)).any()):
                return attrs.evolve(
                    found,
                    solved=found.solved and not (slack[held] > 10.0 * tolerance).any() and not crosses.any(),
                )
            held ^= wrong
        return attrs.evolve(found, solved=False)

    def _slack(self, step: Array) -> Array:
        u = self._system.lifted(step)
        return np.concatenate([u - self._low, self._high - u])

    def _on_face(self, held: "np.ndarray", row_multipliers: Array) -> Solution:
        system = self._system
        n = self._system.n
        (lower, upper) = held.reshape(2, -1)
        fixed = lower | upper
        u = np.where(lower, self._low, np.where(upper, self._high, 0.0))
        newton = system.factorise(self._hessian, np.where(fixed, np.inf, 0.0))
        if newton is None:
            return Solution(np.zeros(n), np.zeros(self._count), np.flatnonzero(held), False)
        step = u[:n]
        row_multipliers = row_multipliers * fixed[n:]
        for _ in range(2):  # the second solve removes what the first has left of the slopes
            slopes = np.concatenate([self._slope(step, row_multipliers) * ~fixed[:n], row_multipliers])
            change, more = newton.step(slopes, (u[n:] - system.matrix @ step) * fixed[n:])
            step = step + change[:n]
            row_multipliers = (row_multipliers + more) * fixed[n:]
        signed = np.concatenate([self._slope(step, row_multipliers) * fixed[:n], row_multipliers])
        return Solution(step, signed, np.flatnonzero(held), finite(step) and finite(signed))

    def _slope(self, step: Array, row_multipliers: Array) -> Array:
        return np.asarray(
            self._gradient + self._hessian.times(step) - self._system.transposed @ row_multipliers
        )

    def _follow_path(self) -> Solution:
        """Run Mehrotra's predictor and corrector, from a point that need not meet the rows."""
        low = self._low
        high = self._high
        origin = np.zeros(self._count)
        length = max(peak(self._gradient), peak(np.clip(origin, low, high)), EXACT * self._size)
        barrier = Barrier(self._system, low, high, pushed_inside(origin, low, high, length))
        barrier.duals *= length**2
        unmet = length
        goal = FIRST_LANDING * length
        stalls = 0
        for _ in range(MAX_STEPS):
            share = self._advance(barrier)
            unmet = unmet * (1.0 - share)
            if share < 0.01:
                stalls += 1
            error = max(unmet, peak(np.minimum(barrier.slacks, barrier.duals)))
            last = not share or stalls >= MAX_STALLS or error <= 0.01 * EXACT * self._size
            if error <= goal or last:
                near = self._interior(barrier)
                goal = NEXT_LANDING * error
                settled = self.settle(near.working, near.signed, rounds=2)
                if settled.solved:
                    return settled
            if last:
                break
        return self._interior(barrier)

    def _advance(self, barrier: Barrier) -> float:
        """Take a step, and return what share of a whole one it was."""
        newton = barrier.factorise(self._hessian)
        if newton is None:
            return 0.0
        slopes = barrier.slopes(self._gradient + self._hessian.times(barrier.x))
        violation = barrier.violation()
        predicted, target = barrier.predict(newton, slopes, violation)
        step = barrier.direction(newton, slopes, violation, target - predicted.slacks * predicted.duals)
        if min(barrier.max_steps(step)) < 0.5 * min(
            *barrier.max_steps(predicted), 1.0
        ):  # the corrector has overshot
            step = barrier.direction(newton, slopes, violation, max(target, 0.1 * barrier.gap))
        if not (finite(step.u) and finite(step.duals)):
            return 0.0
        share = min(APPROACH * min(barrier.max_steps(step)), 1.0)
        barrier.advance(step, share, share)
        return share

    def _interior(self, barrier: Barrier) -> Solution:
        working = np.concatenate([self._equalities, barrier.sides[barrier.duals > barrier.slacks]])
        slope = self._slope(barrier.x, barrier.row_multipliers)
        signed = np.zeros(self._count)
        signed[working % self._count] = np.concatenate([slope, barrier.row_multipliers])[
            working % self._count
        ]
        feasible = self._slack(barrier.x).min() >= -TOLERATED * max(self._size, peak(barrier.x))
        return Solution(barrier.x, signed, working, bool(feasible))
