"""Newton's model under nonlinear constraints, from whichever Hessians the user gave."""

import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.sampling.hessians import gradient_of_terms
from lincon.sampling.point import Point
from lincon.sampling.tangents import Tangents
from lincon.schemes.base import Setup
from lincon.schemes.newton import NewtonModel
from lincon.schemes.sqp.subproblem import carried

ROOM = 1.5
"""The trust region reaches at least this many times as far as the planes of the constraints."""

LEAST_COSINE = 1e-3
"""A rank-one update is skipped where its correction is more nearly orthogonal to the step than this."""


class LagrangianModel(NewtonModel):
    """The given Hessians, weighted by fitted multipliers, and a symmetric rank-one estimate of the rest."""

    def __init__(self, setup: Setup, *, damping: float, rescale: bool) -> None:
        super().__init__(setup, damping=damping, rescale=rescale)
        self._rest = np.zeros((setup.start.x.size,) * 2)
        self._seen: Point | None = None

    def move_to(self, point: Point) -> None:
        if point is self._seen or not self._source.trusted:
            return
        before, self._seen = self._seen, point
        tangents, face = Tangents(self._problem, point), self.factor.face
        working = carried(tangents, self.factor.working, self.factor.polytope.count)
        tangents.hold(working)
        multipliers = tangents.fit(self._problem.gradient(point))[: self._problem.nonlinear]
        self.factorise(tangents.polytope, self.factor.basis, working)
        if before is not None:
            self._estimate_rest(before, point, multipliers)
        hessian, way = self._source.at(point, face, multipliers), tangents.nearest()
        if way is None:  # the planes contradict each other, so the model is shaped as if they held
            tangents.waive()
        least = 0.0 if way is None else ROOM * norm(way / tangents.size)
        whole = None if hessian is None else hessian + self._rest
        self._take(point, whole, tangents.slack(tangents.values), least)

    def _estimate_rest(self, before: Point, after: Point, multipliers: Array) -> None:
        step, size = after.x - before.x, self._problem.size(after.x)
        first, second = (gradient_of_terms(self._problem, end, multipliers, False) for end in (before, after))
        error = second - first - self._rest @ step
        if abs(along := float(error @ step)) > LEAST_COSINE * norm(error * size) * norm(step / size):
            self._rest += np.outer(error, error / along)
