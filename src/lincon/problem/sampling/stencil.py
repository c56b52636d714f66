"""Feasible directions for difference steps, at any point of a polytope."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from lincon.linalg.arrays import Array, Indices, norm
from lincon.linalg.metric import MetricFactor
from lincon.linalg.orthogonal import reflect
from lincon.linalg.polytope import Polytope
from lincon.linalg.quadratic import solve_quadratic

WIDEST = 0.1
"""The longest difference step, relative to the size of the variables."""

NEGLIGIBLE = 1e-4
"""A direction in which the set is thinner than this share of the step is not measured."""

ROUNDING = 1e-14
"""A sum that is this share of its terms is 0."""


class Stencil(NamedTuple):
    """Independent directions that span the feasible set, and how far each can be followed.

    Attributes:
        directions: One in each column, of unit length when divided by the variables' sizes.
        ahead: The longest feasible step along each, which is positive.
        behind: The longest feasible step against each.
        leaves: The one constraint that each leaves, or -1.
        steps: The step of a difference along each.
    """

    directions: Array
    ahead: Array
    behind: Array
    leaves: Indices
    steps: Array


def feasible_stencil(polytope: Polytope, x: Array, size: Array, reach: float) -> Stencil:
    """Return directions along the face at x and off each nearby constraint, for steps of up to `reach`.

    At a degenerate vertex some of those are blocked. Projections on the set take their place.
    """
    slack = np.maximum(polytope.slack(x), 0.0)
    # Independence is judged without the sizes: where they lie far apart, a repeated row can look new.
    plain = MetricFactor(polytope)
    plain.add_together(polytope.equalities)
    factor = MetricFactor(polytope, np.diag(size))
    factor.add_together(np.sort(plain.working))
    fixed = factor.q
    unexplored = np.array(factor.face / size[:, None], order="F")
    factor.add_independent(_nearby(polytope, slack, size, reach), [1e-2])
    candidates = _eliminated(polytope, factor.working, fixed, size)
    found = [_measured(polytope, slack, column / norm(column / size)) for column in candidates.T]
    kept = [entry for entry in found if entry[1] >= reach]
    leaves = np.concatenate([np.full(factor.face.shape[1], -1), factor.working[fixed:]])
    if len(kept) < len(found):
        for direction, _, _ in kept:
            unexplored = _without(unexplored, direction / size)
        kept += _projected(factor, slack, size, reach, unexplored)
        leaves = np.full(len(kept), -1)
    directions = np.array([entry[0] for entry in kept]).reshape(-1, polytope.n).T
    ahead, behind = np.array([entry[1:] for entry in kept]).reshape(-1, 2).T
    return Stencil(directions, ahead, behind, leaves, np.full(ahead.size, reach))


def general_direction(polytope: Polytope, x: Array, size: Array) -> tuple[Array, float]:
    """Return a feasible direction that moves every variable that can move, and the room along it."""
    stencil = feasible_stencil(polytope, x, size, WIDEST)
    if not stencil.ahead.size:
        return np.zeros(size.size), 0.0
    weights = np.minimum(stencil.ahead, 1.0) * np.linspace(1.0, 2.0, stencil.ahead.size)
    direction = stencil.directions @ weights
    length = norm(direction / size)
    direction /= length
    slack = np.where(polytope.equality, np.inf, polytope.slack(x))
    # A convex combination of feasible steps is feasible, whatever rounding tells the ratio test.
    return direction, max(polytope.max_step(slack, direction)[0], length / (2.0 * weights.size))


def _eliminated(polytope: Polytope, working: Indices, fixed: int, size: Array) -> Array:
    """Return a direction for each free variable, and then for each working constraint but the first `fixed`.

    Each moves its own variable, and the basic variables that keep the other constraints. Those are the ones
    with the largest coefficients, which move least. An orthogonal basis would put a part of every variable
    in every direction, and a stiff one would then hide all the others.
    """
    n = polytope.n
    index = working % polytope.count
    bounds = index < n
    normals = polytope.normals(working) * size
    free = np.ones(n, dtype=bool)
    free[index[bounds]] = False
    rows = normals[~bounds] / np.abs(normals[~bounds][:, free]).max(axis=1, initial=0.0)[:, None]
    order = (
        qr(rows[:, free], mode="r", pivoting=True, check_finite=False)[1] if rows.size else np.zeros(0, int)
    )
    basic = free.nonzero()[0][order[: len(rows)]]
    free[basic] = False
    count = n - working.size
    directions = np.zeros((n, n))
    rates = np.zeros((len(rows), n))
    directions[free, np.arange(count)] = 1.0
    directions[index[bounds], count + bounds.nonzero()[0]] = np.sign(normals[bounds, index[bounds]])
    rates[np.arange(len(rows)), count + (~bounds).nonzero()[0]] = 1.0
    if basic.size:
        inverse = np.linalg.inv(rows[:, basic])
        right = rates - rows @ directions
        moves = inverse @ right
        moves += inverse @ (right - rows[:, basic] @ moves)
        directions[basic] = np.where(np.abs(moves) > ROUNDING * (np.abs(inverse) @ np.abs(right)), moves, 0.0)
    return size[:, None] * np.delete(directions, np.s_[count : count + fixed], axis=1)


def _nearby(polytope: Polytope, slack: Array, size: Array, reach: float) -> list[int]:
    """Return the inequalities that a step could cross, nearest first."""
    suspects = ((slack < reach * size.max()) & ~polytope.equality).nonzero()[0]
    suspects = suspects[np.argsort(slack[suspects], kind="stable")][: 4 * polytope.n]
    return [int(k) for k in suspects if slack[k] < reach * norm(polytope.normal(k) * size)]


def _measured(polytope: Polytope, slack: Array, direction: Array) -> tuple[Array, float, float]:
    """Return the direction, turned round if that frees it, with the room ahead and behind."""
    open_slack = np.where(polytope.equality, np.inf, slack)
    ahead = polytope.max_step(open_slack, direction)[0]
    behind = polytope.max_step(open_slack, -direction)[0]
    return (direction, ahead, behind) if ahead >= behind else (-direction, behind, ahead)


def _without(basis: Array, direction: Array) -> Array:
    """Return an orthonormal basis of the part of this span that is orthogonal to the direction."""
    reflect(basis, direction @ basis)
    return basis[:, 1:]


def _projected(
    factor: MetricFactor, slack: Array, size: Array, reach: float, unexplored: Array
) -> list[tuple[Array, float, float]]:
    """Reach into each unexplored axis by projection. An axis with no room either way is a hidden equality."""
    polytope = factor.polytope
    found = []
    magnified = np.where(polytope.equality | (slack < ROUNDING * size.max()), 0.0, slack / reach)
    while unexplored.shape[1]:
        axis = unexplored[:, 0] / size
        moves = [solve_quadratic(factor, sense * axis, magnified, size.max()).step for sense in (1.0, -1.0)]
        move = max(moves, key=lambda step: abs(step @ axis))
        length = norm(move / size)
        if length > NEGLIGIBLE and abs(move @ axis) > NEGLIGIBLE * length:
            direction, ahead, behind = _measured(polytope, slack, move / length)
            found.append(
                (direction, ahead, behind)
                if ahead >= length * reach
                else (move / length, length * reach, 0.0)
            )
            unexplored = _without(unexplored, move / size)
        else:
            unexplored = unexplored[:, 1:]
    return found
