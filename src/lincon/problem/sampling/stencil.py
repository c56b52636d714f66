"""Feasible directions for difference steps, at any point of a polytope."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lincon.linalg.arrays import Array, Indices, norm, peak
from lincon.linalg.interior.size import is_large
from lincon.linalg.metric import MetricFactor
from lincon.linalg.orthogonal import reflect
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import project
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
    nearby = _nearby(polytope, slack, size, reach)
    if not (nearby.size or polytope.equalities.size):
        axes = np.eye(x.size) * size
        return Stencil(*_measured(polytope, slack, axes), np.full(x.size, -1), np.full(x.size, reach))

    factor = MetricFactor(polytope, np.eye(x.size) * size)
    if polytope.equalities.size:
        # Independence is judged without the sizes: where they lie far apart, a repeated row can look new.
        plain = MetricFactor(polytope)
        plain.add_together(polytope.equalities)
        factor.add_together(np.sort(plain.working))
    fixed = factor.q
    unexplored = np.array(factor.face / size[:, None], order="F")
    factor.add_independent(nearby, [1e-2])
    candidates = _eliminated(polytope, factor.working, fixed, size)
    candidates /= np.hypot.reduce(candidates / size[:, None], axis=0)
    directions, ahead, behind = _measured(polytope, slack, candidates)
    is_open = ahead >= reach
    if is_open.all():
        leaves = np.concatenate([np.full(x.size - factor.q, -1), factor.working[fixed:]])
        return Stencil(directions, ahead, behind, leaves, np.full(ahead.size, reach))

    found = list(zip(directions.T[is_open], ahead[is_open], behind[is_open], strict=True))
    for direction, _, _ in found:
        unexplored = _without(unexplored, direction / size)
    found += _projected(factor, slack, size, reach, unexplored)
    directions = np.array([entry[0] for entry in found]).reshape(-1, polytope.n).T
    ahead, behind = np.array([entry[1:] for entry in found]).reshape(-1, 2).T
    return Stencil(directions, ahead, behind, np.full(ahead.size, -1), np.full(ahead.size, reach))


def general_direction(polytope: Polytope, x: Array, size: Array) -> tuple[Array, float]:
    """Return a feasible direction that moves every variable that can move, and the longest step along it."""
    if is_large(polytope):
        return _projected_direction(polytope, x, size)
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


def _projected_direction(polytope: Polytope, x: Array, size: Array) -> tuple[Array, float]:
    """Return the same without dense factors, by projecting a random move away from the nearer bounds."""
    inwards = np.where(polytope.upper - x < x - polytope.lower, -1.0, 1.0)
    wanted = WIDEST * size * inwards * np.random.default_rng(0).uniform(0.5, 1.0, x.size)
    move = project(polytope, x + wanted).x - x
    length = norm(move / size)
    return (move / length, length) if length else (move, 0.0)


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
    order = lapack.dgeqp3(rows[:, free])[1] - 1 if rows.size else np.zeros(0, int)  # the pivots of a QR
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
    return size[:, None] * np.concatenate((directions[:, :count], directions[:, count + fixed :]), axis=1)


def _nearby(polytope: Polytope, slack: Array, size: Array, reach: float) -> Indices:
    """Return the inequalities that a step could cross, nearest first."""
    suspects = ((slack < reach * peak(size)) & ~polytope.equality).nonzero()[0]
    if not suspects.size:
        return suspects
    suspects = suspects[slack[suspects].argsort(kind="stable")][: 4 * polytope.n]
    rates: Array = np.hypot.reduce(polytope.normals(suspects) * size, axis=1)
    return suspects[slack[suspects] < reach * rates]


def _measured(polytope: Polytope, slack: Array, directions: Array) -> tuple[Array, Array, Array]:
    """Return the directions, each turned to its freer side, with the longest steps ahead and behind."""
    ahead, behind = polytope.max_steps(np.where(polytope.equality, np.inf, slack), directions)
    return (
        np.where(ahead >= behind, directions, -directions),
        np.maximum(ahead, behind),
        np.minimum(ahead, behind),
    )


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
            turned, ahead, behind = _measured(polytope, slack, move[:, None] / length)
            if ahead[0] >= length * reach:
                found.append((turned[:, 0], ahead[0], behind[0]))
            else:  # rounding has misled the ratio test, since the move itself is feasible
                found.append((move / length, length * reach, 0.0))
            unexplored = _without(unexplored, move / size)
        else:
            unexplored = unexplored[:, 1:]
    return found
