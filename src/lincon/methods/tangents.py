"""The nonlinear equalities, linearised at a point."""

import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, norm, peak
from lincon.linalg.metric import MetricFactor
from lincon.linalg.quadratic import solve_quadratic
from lincon.problem.landscape import Landscape
from lincon.problem.point import Point


class Tangents:
    """The polytope cut by the tangent planes of the nonlinear equalities, with the point as the origin of moves.

    Attributes:
        kept: The equalities whose tangents are independent, of each other and of the linear equalities.
        polytope: It has one more row for each of those, after the landscape's own.
        rounding: For each equality, the residual that rounding alone could explain.
        residuals: The residuals, or zeros if all of them are within rounding.
    """

    def __init__(self, landscape: Landscape, point: Point) -> None:
        self.landscape, self.point = landscape, point
        self.size, self.jacobian = landscape.size(point.x), landscape.jacobian(point)
        self.rounding: Array = 20.0 * EPS * np.abs(self.jacobian).dot(self.size)
        residuals = landscape.residuals(point)
        self.residuals = residuals * bool((np.abs(residuals) > self.rounding).any())
        self._first = landscape.polytope.count
        self._cut(np.arange(residuals.size))
        independent = self._plain.working[self._plain.working >= self._first] - self._first
        if independent.size < residuals.size:
            self._cut(np.sort(independent))

    def _cut(self, kept: Indices) -> None:
        landscape, rows = self.landscape, self.jacobian[kept]
        self.kept, self.polytope = kept, landscape.polytope.with_equalities(rows, rows @ self.point.x)
        self._lengths = self.polytope.lengths[landscape.polytope.m :]
        self._plain = MetricFactor(self.polytope, np.diag(self.size / self.size.max()))
        self._plain.add_independent(landscape.polytope.equalities)
        # Differences can part the tangents of a repeated equality by as much as their error.
        finest = 1e-9 if landscape.constraints.has_jacobians else 1e-6
        self._plain.add_independent(self._first + np.arange(kept.size), (0.1, 1e-3, finest))

    def length(self, move: Array) -> float:
        """Return the largest change of a variable in a move, relative to its size."""
        return peak(move / self.size)

    def slack(self, change: Array) -> Array:
        """Return the slacks of `polytope` for which a feasible move changes the residuals by these amounts."""
        linear = self.landscape.polytope.slack(self.point.x).reshape(2, -1)
        distance = change[self.kept] / self._lengths
        return np.hstack([linear, [-distance, distance]]).ravel()

    def hold(self, working: Indices) -> None:
        """Keep these constraints of `polytope` as they are, in later calls of `lift` and `fit`."""
        self._plain.add_independent(working[~self.polytope.equality[working]], [1e-6])

    def lift(self, change: Array) -> Array:
        """Return the shortest move that changes the residuals by these amounts, ignoring the inequalities."""
        rates = np.zeros(2 * self.polytope.count)
        rates[self._first : self.polytope.count] = change[self.kept] / self._lengths
        return self._plain.lift(rates[self._plain.working])

    def fit(self, gradient: Array) -> Array:
        """Return the multipliers of the nonlinear equalities that explain most of a gradient."""
        plain = self._plain
        return self.split(plain.working, plain.solve(gradient @ plain.basis[:, : plain.q]))[2]

    def split(self, working: Indices, multipliers: Array) -> tuple[Indices, Array, Array]:
        """Return the landscape's constraints in a working set, their multipliers, and the nonlinear ones."""
        constraints, linear = self.landscape.polytope.renumber(working, self.polytope.count)
        nonlinear = np.zeros(self.residuals.size)
        nonlinear[self.kept] = self.polytope.signed(working, multipliers)[self._first :] / self._lengths
        return constraints, multipliers[linear], nonlinear

    def damped_move(self, weights: Array, radius: float) -> Array:
        """Return a feasible move, no longer than `radius`, that lowers the norm of the weighted residuals.

        It is Levenberg and Marquardt's, so it exists where the tangents contradict each other or the bounds.
        """
        rows, misses = weights[:, None] * self.jacobian * self.size, weights * self.residuals
        polytope, pull = self.landscape.polytope, misses @ rows
        if not norm(pull):
            return np.zeros(pull.size)
        squares, axes = np.linalg.eigh(rows.T @ rows)
        slack, extent = polytope.slack(self.point.x), self.landscape.extent(self.point.x)
        least, best = 1e-12 * squares[-1], np.zeros(pull.size)
        damping = max(norm(pull) / radius, least)
        while damping >= least:
            factor = MetricFactor(polytope, self.size[:, None] * axes / np.sqrt(np.abs(squares) + damping))
            factor.add_independent(polytope.equalities)
            solution = solve_quadratic(factor, pull / self.size, slack, extent)
            if not solution.solved or self.length(solution.step) > radius:
                break
            best = solution.step
            damping *= min(max(self.length(best) / radius, 1e-3), 0.3)
        return best
