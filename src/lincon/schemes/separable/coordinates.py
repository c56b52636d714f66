"""Coordinates along the equalities, and linear least squares within the other limits."""

import math

import numpy as np
from scipy.linalg import null_space, qr

from lincon.linalg.arrays import EPS, Array, Indices, dense, finite, norm
from lincon.schemes.contract import Task

RANK = 1e-10
"""Beside the largest singular value of unit columns, a smaller one may be the error of their measurement."""

PARALLEL = 1e-12
"""A move that changes a limit's slack by this share of its terms runs along the limit."""

GIVING_WAY = 1e-3
"""The weight of a coordinate that moves only to let others be placed."""


class Coordinates:
    """The parameters that are free once each equality has been solved for one of the others.

    Attributes:
        free: Those parameters. A *move* has an entry for each.
        directions: For each, a column: the change of x that raises it by 1 and keeps the equalities.
    """

    def __init__(self, task: Task) -> None:
        bounds = task.bounds
        self._lower = bounds.lb
        self._upper = bounds.ub
        normals = np.eye(self._lower.size)
        low = self._lower
        high = self._upper
        if task.polytope.m:
            normals = np.vstack([normals, dense(task.rows.A)])
            low = np.concatenate([low, task.rows.lb])
            high = np.concatenate([high, task.rows.ub])
        is_equality = low == high
        self.free, self.directions = _eliminated(normals[is_equality])
        self.directions[self._lower == self._upper] = 0.0

        # Each finite side of an inequality becomes `normal @ x >= limit`.
        limits = np.concatenate([low, -high])
        is_side = np.isfinite(limits) & np.tile(~is_equality, 2)
        self._normals = np.vstack([normals, -normals])[is_side]
        self._limits = limits[is_side]
        self._is_row = np.tile(np.arange(low.size) >= self._lower.size, 2)[is_side]
        self._rates = self._normals @ self.directions
        self._rates[np.abs(self._rates) <= PARALLEL * (np.abs(self._normals) @ np.abs(self.directions))] = 0.0

    def moved(self, x: Array, move: Array) -> Array:
        """Return the end of a feasible move. A variable that ends within rounding of a bound is put on it."""
        change = self.directions @ move
        end = x + change
        if not self._limits.size:
            return end
        rounding = 4.0 * EPS * np.abs(change)
        end = np.where(end - self._lower <= rounding, self._lower, end)
        return np.where(self._upper - end <= rounding, self._upper, end)

    def along(self, x: Array, index: int, step: float) -> Array:
        """Return the end of a feasible step in one coordinate."""
        return np.asarray(x + step * self.directions[:, index])

    def placed(self, x: Array, indices: Indices, values: Array) -> Array:
        """Return the point at which these coordinates have other values; or a feasible one near that."""
        variables = self.free[indices]
        move = np.zeros(self.free.size)
        move[indices] = values - x[variables]
        if (self._slack(x) + self._rates @ move >= 0.0).all():
            end = self.moved(x, move)
            end[variables] = values  # the sum loses a value that is far below the old one
            return end
        # Each change counts relative to its coordinate, and the other coordinates give way first.
        sizes = np.maximum(np.abs(x[self.free]), np.abs(move))
        weights = GIVING_WAY / np.where(sizes > 0.0, sizes, 1.0)
        weights[indices] /= GIVING_WAY
        return self.moved(x, self.least_squares(x, np.arange(move.size), np.diag(weights), -weights * move))

    def feasible_step(self, x: Array, index: int, wanted: float) -> float:
        """Return this step in one coordinate, or its opposite; or else half of the room on the wider side."""
        if not self._limits.size:
            return wanted
        rates = math.copysign(1.0, wanted) * self._rates[:, index]
        slack = self._slack(x)
        ahead = (slack[rates < 0.0] / -rates[rates < 0.0]).min(initial=math.inf)
        if ahead > 2.0 * abs(wanted):
            return wanted
        behind = (slack[rates > 0.0] / rates[rates > 0.0]).min(initial=math.inf)
        room = ahead if ahead >= behind else -behind
        return math.copysign(1.0, wanted) * math.copysign(min(abs(wanted), abs(room) / 2.0), room)

    def feasible_steps(self, x: Array, indices: Indices, wanted: Array) -> Array:
        """Return the same for each of several coordinates."""
        if not self._limits.size:
            return wanted
        return np.array([self.feasible_step(x, *pair) for pair in zip(indices.tolist(), wanted, strict=True)])

    def least_squares(self, x: Array, indices: Indices, matrix: Array, residuals: Array) -> Array:
        """Return the feasible move in these coordinates that minimises `‖residuals + matrix @ move‖`."""
        lengths = np.hypot.reduce(matrix, axis=0)
        units = 1.0 / np.where(lengths > 0.0, lengths, math.inf)
        rates = self._rates[:, indices] * units
        move = np.zeros(self.free.size)
        move[indices] = units * _limited_least_squares(matrix * units, residuals, rates, self._slack(x))
        return move

    def is_held_by_a_row(self, x: Array, move: Array) -> bool:
        """Tell whether a feasible move ends on an inequality that is no bound."""
        left = self._slack(x) + self._rates @ move
        return bool((self._is_row & (left <= RANK * (np.abs(self._rates) @ np.abs(move)))).any())

    def _slack(self, x: Array) -> Array:
        return np.asarray(np.maximum(self._normals @ x - self._limits, 0.0))


def shortest_solution(matrix: Array, right: Array) -> Array:
    """Return the shortest least-squares solution, for columns of like length. It is 0 after an overflow."""
    if not (finite(matrix) and finite(right)):
        return np.zeros(matrix.shape[1:] + right.shape[1:])
    return np.asarray(np.linalg.lstsq(matrix, right, rcond=RANK)[0], dtype=float)


def _eliminated(equalities: Array) -> tuple[Indices, Array]:
    """Solve each independent equality for one variable. Return the others, and the direction of each."""
    n = equalities.shape[1]
    if not equalities.size:
        return np.arange(n), np.eye(n)
    triangle, order = qr(equalities, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > RANK)
    directions = np.zeros((n, n - rank))
    directions[order[rank:]] = np.eye(n - rank)
    directions[order[:rank]] = -np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
    return order[rank:].astype(np.intp), directions


def _limited_least_squares(matrix: Array, residuals: Array, rates: Array, slack: Array) -> Array:
    """Minimise `‖residuals + matrix @ z‖` under `slack + rates @ z >= 0`, by a primal active-set method.

    It starts from 0 and stays feasible, however singular the matrix is.
    """
    step = shortest_solution(matrix, -residuals)
    if (slack + rates @ step >= 0.0).all():
        return step
    lengths = np.hypot.reduce(rates, axis=1)
    normals = rates[lengths > 0.0] / lengths[lengths > 0.0, None]
    distances = slack[lengths > 0.0] / lengths[lengths > 0.0]
    z = np.zeros(step.size)
    working: list[int] = []
    for _ in range(4 * (z.size + distances.size)):  # a degenerate vertex could make it cycle
        approach = -(normals @ step)
        closing = np.flatnonzero(approach > PARALLEL * norm(step))
        shares = np.maximum(distances + normals @ z, 0.0)[closing] / approach[closing]
        if shares.min(initial=1.0) < 1.0:
            z = z + shares.min() * step
            working.append(int(closing[shares.argmin()]))
        else:
            z = z + step
            gradient = (residuals + matrix @ z) @ matrix
            multipliers = shortest_solution(normals[working].T, gradient)
            if multipliers.min(initial=0.0) >= -RANK * norm(residuals):
                break
            del working[multipliers.argmin()]
        face = null_space(normals[working]) if working else np.eye(z.size)
        step = face @ shortest_solution(matrix @ face, -(residuals + matrix @ z))
    return z
