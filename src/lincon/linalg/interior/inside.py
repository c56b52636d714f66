"""Find a point strictly inside a polytope, and the inequalities that leave no room."""

from collections import deque

import attrs
import numpy as np

from lincon.linalg.arrays import Array, Mask, finite, peak
from lincon.linalg.interior.barrier import Barrier, pushed_inside, without_slivers
from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.system import NewtonSystem
from lincon.linalg.quadratic import EXACT

MARGIN = 0.1
"""The relative distance from the constraints that is sought, unless a start is known to be good."""

LEAST_MARGIN_SHARE = 1e-3
"""A point with this share of that distance is left where it is."""

COLLAPSED = 1e-8
"""A slack that sinks to this share of `MARGIN` has no room: its weight would swamp the others."""

THIN = 1e-3
"""Nor has one below this share that is sinking with it."""

TREND = 100.0
"""Slacks without room sink in step with the violation of the rows. This fall of it shows that."""

APPROACH = 0.95
"""The share of a slack that one step may use."""

MAX_STEPS = 60
"""The most Newton steps towards the inside in one round."""

MAX_ROUNDS = 8
"""The most rounds, each of which holds the inequalities that have shown no room."""


@attrs.frozen(eq=False)
class Inside:
    """A barrier at a feasible point, whose limits hold the inequalities without room as equalities.

    Attributes:
        proofs: For each round that found such inequalities, multipliers of the bounds and rows that press
            on all of them, and whose normals cancel.
    """

    barrier: Barrier
    proofs: list[Array]

    def with_right_signs(self, signed: Array) -> Array:
        """Return equivalent multipliers, in which those of the inequalities without room press too."""
        for proof in reversed(self.proofs):
            held = proof[1] != 0.0
            signed = signed + max(float((-signed[held] / proof[1][held]).max()), 0.0) * proof[0]
        return signed


@np.errstate(all="ignore")
def enter(system: NewtonSystem, low: Array, high: Array, x: Array) -> Array | None:
    """Return a point near any x that is strictly inside; or None if there is none, or it is hard to find."""
    low, high = without_slivers(*_without_empty_rows(system, low, high), system.lifted(x))
    barrier, collapsed = _approach(system, low, high, x, MARGIN)
    return barrier.x if collapsed is None else None


def find_inside(
    system: NewtonSystem, low: Array, high: Array, x: Array, margin: float = MARGIN, size: Array | None = None
) -> Inside:
    """Return a point near a feasible x that is off every inequality that it can leave.

    The margin is a share of each variable's `size`, which by default is its magnitude, and at least 1.
    """
    u = system.lifted(x)
    (low, high) = _without_empty_rows(system, low, high)
    proofs: list[Array] = []
    is_equality = low == high
    low = np.where(is_equality, u, np.minimum(low, u))
    high = np.where(is_equality, u, np.maximum(high, u))
    low, high = without_slivers(low, high, u)
    for _ in range(MAX_ROUNDS):
        barrier, collapsed = _approach(system, low, high, x, margin, size)
        if collapsed is None:
            return Inside(barrier, proofs)
        if not collapsed.any():  # the steps have failed, so keep to the face that x is on
            collapsed = barrier.signs * u[barrier.owners] == np.concatenate([low, -high])[barrier.sides]
        held = np.zeros(u.size, dtype=bool)
        held[barrier.owners[collapsed]] = True
        low = np.where(held, u, low)
        high = np.where(held, u, high)
        proof = _proof(barrier, collapsed, low == high)
        if proof[1].any():
            proofs.append(proof)
    return Inside(Barrier(system, u, u, u), [])


def _without_empty_rows(system: NewtonSystem, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the limits without those of rows of zeros, whose slacks no step can change."""
    empty = np.append(np.zeros(system.n, dtype=bool), system.reach(np.ones(system.n)) == 0.0)
    return np.where(empty, -np.inf, low), np.where(empty, np.inf, high)


def _proof(barrier: Barrier, collapsed: Mask, fixed: Mask) -> Array:
    """Return the multipliers that have grown as the slacks sank; and again, those of these slacks alone."""
    system = barrier.system
    n = barrier.system.n
    pressing = barrier.spread(barrier.duals * collapsed)
    row_multipliers = np.where(pressing[n:] != 0.0, pressing[n:], barrier.row_multipliers * fixed[n:])
    if newton := system.factorise(Hessian(np.ones(n)), np.where(fixed, np.inf, 0.0)):
        # The other constraints have had a small share. A least-squares fit makes these cancel without it.
        row_multipliers = (
            row_multipliers
            + newton.step(barrier.slopes(np.zeros(n), row_multipliers), np.zeros(system.m))[1] * fixed[n:]
        )
    signed = np.concatenate([-(system.transposed @ row_multipliers) * fixed[:n], row_multipliers])
    clear = signed * pressing > 0.1 * pressing * pressing
    return np.array([signed, signed * clear])


def _approach(
    system: NewtonSystem, low: Array, high: Array, x: Array, margin: float, size: Array | None = None
) -> tuple[Barrier, Mask | None]:
    """Take Newton steps on the barrier alone, until one is whole and so meets the rows.

    Return the barrier; and None, or if that has failed, a mask of the sides whose slacks have collapsed.
    """
    u = system.lifted(np.clip(x, low[: system.n], high[: system.n]))
    if size is None:
        size = np.maximum(np.abs(u[: system.n]), 1.0)
    sizes = np.concatenate([size, system.reach(size)])
    clear = pushed_inside(u, low, high, LEAST_MARGIN_SHARE * margin * sizes)
    if peak(clear - u) <= EXACT * peak(u):
        return Barrier(system, low, high, clear), None
    barrier = Barrier(system, low, high, pushed_inside(u, low, high, margin * sizes))
    least = COLLAPSED * np.minimum((high - low) / 4.0, MARGIN * sizes)[barrier.owners]
    hessian = Hessian(np.maximum(margin * size, peak(barrier.violation())) ** -2.0)
    marks = deque([(peak(barrier.violation()), barrier.slacks)] * 2, maxlen=2)
    for _ in range(MAX_STEPS):
        violation = barrier.violation()
        if peak(violation) <= EXACT * max(peak(barrier.u), 1.0):
            return barrier, None
        if TREND * peak(violation) <= marks[1][0]:
            marks.append((peak(violation), barrier.slacks))
        if (barrier.slacks < least).any() or (newton := barrier.factorise(hessian)) is None:
            break
        step = barrier.direction(newton, barrier.slopes(np.zeros(system.n)), violation, 1.0)
        if not finite(step.u):
            break
        primal, dual = (min(APPROACH * max_step, 1.0) for max_step in barrier.max_steps(step))
        barrier.advance(step, primal, dual)
        if primal == 1.0 and peak(barrier.violation()) > 0.5 * peak(violation):
            break
    earlier_violation, slacks = marks[0]
    sinking = barrier.slacks < slacks * np.sqrt(peak(barrier.violation()) / earlier_violation)
    return barrier, (barrier.slacks < least) | (sinking & (barrier.slacks < least * (THIN / COLLAPSED)))
