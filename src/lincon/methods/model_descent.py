"""The default scheme: steps that minimise a quadratic model over all the constraints."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, norm, peak
from lincon.linalg.quadratic import QuadraticSolution, solve_quadratic
from lincon.methods.base import Scheme, Setup, Step
from lincon.methods.model import Model
from lincon.methods.ray import Move, Ray
from lincon.methods.sqp import sqp_steps
from lincon.problem.landscape import TIGHT

SINGULAR = 20.0
SHUN = 0.9
LONGEST = 10.0


@attrs.frozen(kw_only=True)
class ModelDescent(Scheme):
    """Quasi-Newton steps from a quadratic program, so that many constraints can change for one evaluation."""

    takes_nonlinear: ClassVar[bool] = True

    def run(self, setup: Setup) -> Iterator[Step]:
        return sqp_steps(setup) if setup.landscape.nonlinear else _Descent(setup).steps()


class _Descent:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.landscape, self.point = setup, setup.landscape, setup.start
        self.polytope = self.landscape.polytope
        self.model = Model(setup.parts, self.polytope)
        self.shunned = np.zeros(2 * self.polytope.count, dtype=bool)
        prior = setup.prior
        if prior is not None and prior.metric is not None:
            self.model.adopt(prior.metric, prior.working)
        else:
            self._reset(np.zeros(0, dtype=np.intp) if prior is None else prior.working)

    def steps(self) -> Iterator[Step]:
        reported = None
        while True:
            self.gradient = self.landscape.gradient(self.point)
            self.slack, self.extent = self.polytope.slack(self.point.x), self.landscape.extent(self.point.x)
            factor = self.model.factor
            solution = solve_quadratic(factor, self.gradient, self._targets(), self.extent)
            if self.point is not reported:
                reported = self.point
                yield Step(reported, factor.working.copy(), solution.multipliers, None, factor, factor.basis)
            if not self._advance(solution):
                return

    def _targets(self) -> Array:
        return np.where(self.shunned, SHUN * self.slack, self.slack)

    def _reset(self, working: Indices) -> None:
        reach = max(1.0, norm(self.point.x))
        self.model.reset(self.landscape.gradient(self.point), reach, working)

    def _advance(self, solution: QuadraticSolution) -> bool:
        """Take a step, or mend what prevents one; return False if nothing does."""
        if not solution.solved:
            return self._recover()
        working = self.model.factor.working
        residual = self.gradient - self.polytope.combine(working, solution.multipliers)
        off_face = self.slack[working] > 1e-3 * TIGHT * self.extent
        if not off_face.any():
            size = self.landscape.size(self.point.x)
            if norm(residual * size) <= 3.0 * self.point.error + 10.0 * EPS * norm(self.gradient * size):
                return self.landscape.refine(self.point)
        # Written so, the slope is free of the rounding of large multipliers.
        slope = float(
            residual.dot(solution.step) - solution.multipliers.dot(self._targets()[working] * off_face)
        )
        if not slope < 0.0:
            return self._recover()
        ray = Ray(self.landscape, self.point, solution.step, working[~off_face], slack=self.slack)
        if (
            ray.length <= 4.0 * EPS
            and not self.model.fresh
            and peak(residual) * self.extent <= 1e-10 * self.steepest
        ):
            return False
        ray.vouch_for_unit_step(working[~self.shunned[working]])
        move = ray.search(self.setup, min(1.0, LONGEST / ray.length), slope)
        if move.t * ray.length <= 2.0 * EPS:
            return self._recover()
        self._accept(solution, self._back_off(ray, move, working[off_face]))
        return True

    steepest = 0.0

    def _back_off(self, ray: Ray, move: Move, landed: Indices) -> Move:
        """Step back from constraints on which the gradient blows up, and keep off them from now on."""
        if not landed.size or not self.landscape.exact or ray.upper != 1.0 or 1.0 not in move.samples:
            return move
        pushes = (
            -self.polytope.rates(self.landscape.gradient(ray.at(1.0)))[landed]
            if move.samples[1.0] < np.inf
            else np.full(landed.size, np.nan)
        )
        singular = landed[~(pushes <= SINGULAR * peak(self.gradient))]
        self.shunned[singular] = True
        if (
            not singular.size
            or move.t < 1.0
            or not ray.at(0.9).value < self.point.value
            or np.isnan(ray.slope(0.9))
        ):
            return move
        return Move(0.9, ray.at(0.9), -1, move.samples)

    def _recover(self) -> bool:
        if self.landscape.refine(self.point):
            return True
        if self.model.fresh:
            return False
        self.setup.counts["restarts"] += 1
        self._reset(self.model.factor.working)
        return True

    def _accept(self, solution: QuadraticSolution, move: Move) -> None:
        y = self.landscape.gradient(move.point) - self.gradient
        self.steepest = max(self.steepest, peak(self.gradient) * self.extent)
        self.model.learn(solution, move.t, y)
        self.point = move.point
