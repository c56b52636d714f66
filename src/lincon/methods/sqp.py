"""The default scheme under nonlinear equalities: sequential quadratic programming."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, finite, norm
from lincon.linalg.projection import project
from lincon.linalg.quadratic import QuadraticSolution, solve_quadratic
from lincon.methods.base import Setup, Step
from lincon.methods.model import Model
from lincon.methods.penalty import Arc, Penalty
from lincon.methods.ray import run_search
from lincon.methods.tangents import Tangents
from lincon.problem.point import Point

LONGEST = 10.0
RADIUS = 2.0
MULT = 0
AUG = 0
REACH = 1.0


def sqp_steps(setup: Setup) -> Iterator[Step]:
    """Yield the iterates of a quasi-Newton SQP method that keeps the bounds and linear constraints."""
    return _Descent(setup).steps()


class _Descent:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.landscape, self.point = setup, setup.landscape, setup.start
        self.model, self.penalty = (
            Model(setup.parts, self.landscape.polytope),
            Penalty(self.landscape.nonlinear),
        )
        self.radius = RADIUS
        self.working: Indices = np.zeros(0, dtype=np.intp) if setup.prior is None else setup.prior.working
        if setup.prior is not None and setup.prior.metric is not None:
            self.model.adopt(setup.prior.metric, self.working[:0])
        else:
            self._reset()

    def steps(self) -> Iterator[Step]:
        if not finite(self.landscape.jacobian(self.point)) and not self._scatter():
            yield Step(self.point, self.working)
            return
        reported = None
        self.tangents = Tangents(self.landscape, self.point)
        while True:
            if self.tangents.point is not self.point or self.tangents.jacobian is not self.point.jacobian:
                self.tangents = Tangents(self.landscape, self.point)
            solution = self._solve()
            factor = self.model.factor
            self.working, linear, self.multipliers = self.tangents.split(factor.working, solution.multipliers)
            if self.point is not reported:
                reported = self.point
                yield Step(reported, self.working, linear, self.multipliers, None, factor.basis)
            if not (self._advance(solution) or self._recover()):
                return

    def _reset(self) -> None:
        gradient, reach = self.landscape.gradient(self.point), max(1.0, norm(self.point.x))
        self.model.adopt(None, self.working[:0])
        if steepness := norm(gradient):
            self.model.factor.rescale(math.sqrt(REACH * reach / steepness))
        self.penalty.price = 0.0

    def _solve(self) -> QuadraticSolution:
        """Minimise the model on the tangent planes; or, if they are out of reach, on parallel ones nearer by."""
        tangents, penalty = self.tangents, self.penalty
        penalty.follow(tangents.jacobian, tangents.residuals, tangents.size)
        working = tangents.polytope.renumber(self.working, self.landscape.polytope.count)[0]
        self.model.factorise(tangents.polytope, self.model.factor.basis, working)
        self.normal = tangents.lift(-tangents.residuals)
        self.relaxed = False
        distance = penalty.distance(tangents.residuals)
        if (
            tangents.length(self.normal) <= self.radius
            and distance - self._gain(self.normal) <= 0.1 * distance
        ):
            solution = self._solve_for(-tangents.residuals)
            if solution.solved:
                return solution
            self.model.factorise(tangents.polytope, self.model.factor.basis, working)
        self.relaxed = True
        self.normal = 0.9 * tangents.damped_move(penalty.weights, self.radius)
        return self._solve_for(tangents.jacobian @ self.normal)

    def _solve_for(self, change: Array) -> QuadraticSolution:
        gradient, extent = self.landscape.gradient(self.point), self.landscape.extent(self.point.x)
        return solve_quadratic(self.model.factor, gradient, self.tangents.slack(change), extent)

    def _gain(self, move: Array) -> float:
        residuals = self.tangents.residuals
        return self.penalty.distance(residuals) - self.penalty.distance(
            residuals + self.tangents.jacobian @ move
        )

    def _advance(self, solution: QuadraticSolution) -> bool:
        tangents, step, gradient = self.tangents, solution.step, self.landscape.gradient(self.point)
        length = tangents.length(step)
        if not solution.solved or not length > 4.0 * EPS:
            return False
        gain = max(self._gain(step), 0.0)
        tangents.hold(self.model.factor.working)
        cost = float(gradient @ step) + 0.5 * norm(solution.whitened) ** 2
        self.penalty.reprice(tangents.fit(gradient) if MULT & 2 else self.multipliers, cost, gain)
        arc = Arc(tangents, step, self.working, min(1.0, LONGEST / length))
        if (line := arc.line(self.penalty, gain)) is None:
            return False
        self.setup.counts["searches"] += 1
        t = run_search(self.setup, line)
        while t > line.resolution and not self._is_smooth(arc.at(t)):
            t *= 0.5
        if t <= line.resolution:
            return False
        normal = tangents.length(self.normal)
        self.radius = (
            min(max(self.radius, 3.0 * normal), LONGEST)
            if t > 0.3 or normal < 0.1 * length
            else max(2.0 * t * normal, 0.1 * self.radius)
        )
        self._accept(solution, arc.at(t))
        return True

    def _is_smooth(self, point: Point) -> bool:
        return finite(self.landscape.gradient(point)) and finite(self.landscape.jacobian(point))

    def _accept(self, solution: QuadraticSolution, point: Point) -> None:
        landscape, old, multipliers = self.landscape, self.tangents, self.multipliers
        self.tangents = Tangents(landscape, point)
        if MULT & 1:
            self.tangents.hold(self.tangents.polytope.renumber(self.working, landscape.polytope.count)[0])
            multipliers = self.tangents.fit(landscape.gradient(point))
            self.tangents = Tangents(landscape, point)
        s = point.x - self.point.x
        y = landscape.gradient(point) - landscape.gradient(self.point)
        y -= multipliers @ (self.tangents.jacobian - old.jacobian)
        whitened = np.linalg.solve(self.model.factor.basis, s)
        if AUG:
            q = self.model.factor.q
            across = whitened.copy()
            across[q:] = 0.0
            short = AUG * whitened @ whitened - s @ y
            if short > 0 and across @ across > 0:
                y = y + min(short / (across @ across), 1.0) * np.linalg.solve(
                    self.model.factor.basis.T, across
                )
        self.model.learn(attrs.evolve(solution, step=s, whitened=whitened), 1.0, y)
        self.point = point

    def _recover(self) -> bool:
        if self.landscape.refine(self.point):
            return True
        if not self.model.fresh:
            self.setup.counts["restarts"] += 1
            self._reset()
            return True
        return self.penalty.distance(self.tangents.residuals) > 1e-9 and self._scatter()

    def _scatter(self) -> bool:
        landscape, x, rng = self.landscape, self.point.x, np.random.default_rng(0)
        distance = self.penalty.distance(landscape.residuals(self.point))
        for radius in np.repeat([1.0, 0.1, 0.01], 8):
            other = project(
                landscape.polytope,
                x + radius * landscape.size(x) * rng.normal(size=x.size),
                landscape.extent(x),
            ).x
            if self.penalty.distance(landscape.residuals_at(other)) <= (
                1.0 - 1e-6
            ) * distance and self._is_smooth(point := landscape.at(other)):
                self.point, self.radius = point, RADIUS
                self._reset()
                return True
        return False
