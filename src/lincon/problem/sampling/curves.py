"""The nonlinear constraints in scaled variables, with a Jacobian whether or not the user gave one."""

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, peak
from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import Polytope
from lincon.linalg.quadratic import solve_quadratic
from lincon.problem.guard import is_near
from lincon.problem.objective import Objective
from lincon.problem.sampling.differences import assemble, difference
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.requests import Requests
from lincon.problem.sampling.stencil import Stencil, general_direction
from lincon.problem.sampling.steps import Steps

NOISE_SPACING = 1e-6
"""The relative spacing that measures noise: single precision shows on it, and curvature not."""

MAX_PULLS = 8
"""How many ever longer moves may try to bring a point within the kept inequalities."""


class Curves:
    """Calls the nonlinear constraints, only within the bounds and linear ones, and never the objective."""

    def __init__(
        self,
        objective: Objective,
        scale: Array,
        domain: Polytope,
        noise: Noise,
        steps: Steps,
        requests: Requests,
    ) -> None:
        self._objective = objective
        self._constraints = objective.constraints
        self._scale = scale
        self._domain = domain
        self._noise = noise
        self._steps = steps
        self._requests = requests

    def raw(self, x: Array, *, to_difference: bool = False) -> Array:
        """Return the residuals as the functions give them, or NaN outside."""
        x = self._domain.clip(x)
        if not self._objective.admits(x * self._scale) and is_near(self._domain, x):
            x = self._objective.guard.mended(x * self._scale) / self._scale
        x = x * self._scale
        if not self._objective.admits(x):
            return np.full(self._constraints.equal.size, np.nan)
        return self._constraints.residuals(x, to_difference=to_difference)

    def residuals(self, x: Array) -> Array:
        """Return the same, but 0 within their noise."""
        self._requests.note()
        residuals = self.raw(x)
        return np.where(np.abs(residuals) <= 2.0 * self.noise, 0.0, residuals)

    @property
    def noise(self) -> Array:
        """The amplitude of the noise in each residual, as far as it has been measured."""
        known = self._noise.constraints
        return (
            np.zeros(self._constraints.equal.size)
            if known is None
            else known * ~self._constraints.facets.used
        )

    def measure_noise(self, x: Array, size: Array) -> bool:
        """Measure that noise near x, and tell whether it is clearly more than was thought."""
        (direction, room) = general_direction(self._domain, x, size)
        before = self.noise
        self._noise.measure_constraints(lambda t: self.raw(x + t * direction), NOISE_SPACING, min(room, 1.0))
        return bool((self.noise > 3.0 * before).any())

    def step(self, jacobian: Array | None, size: Array) -> float:
        """Return the relative length of differences that suits the constraints, given a Jacobian nearby."""
        noisy = (self.noise > 0.0) & ~self._constraints.given_jacobians
        if jacobian is None or not noisy.any():
            return self._steps.balanced(0.0, 1.0)
        rates = np.fmax(np.abs(jacobian * size).max(axis=1), self.noise)
        return self._steps.balanced(peak(self.noise[noisy] / rates[noisy]), 1.0)

    def jacobian(self, x: Array, size: Array, step: float, stencil: Stencil | None = None) -> Array:
        """Return the Jacobian. The rows that were not given come from differences with this step."""

        def batch(points: list[Array]) -> Array:
            return np.array([self.raw(point, to_difference=True) for point in points])

        estimate = None
        if not self._constraints.has_jacobians:
            stencil = stencil or self._steps.stencil(self._domain, x, size, self._scale, step)
            slopes = difference(batch, x, batch([x])[0], stencil, self._steps.central)[0]
            estimate = assemble(stencil.directions, slopes, size).T / self._scale
        return self._constraints.known_jacobian(x * self._scale, estimate) * self._scale

    def inward(self, x: Array, size: Array, jacobian: Array, multiple: float = 1.0) -> Array | None:
        """Return a short move after which the kept inequalities hold, or None if none is found.

        Args:
            x: A point within the bounds and linear constraints.
            size: The sizes of the variables.
            jacobian: That at a point nearby.
            multiple: How many such moves must keep the bounds and linear constraints.
        """
        kept, domain = self._constraints.kept, self._domain
        rows = jacobian[kept]
        move = np.zeros(x.size)
        none = np.full(np.count_nonzero(kept), np.inf)
        cut = domain.with_rows(rows, -none, none)
        factor = MetricFactor(cut, np.diag(size / size.max()))
        factor.add_independent(domain.equalities)
        lower, upper = (np.maximum(domain.slack(x), 0.0) * ~domain.equality / multiple).reshape(2, -1)
        floor = 4.0 * EPS * np.abs(rows) @ np.maximum(np.abs(x), EPS * size) + 2.0 * self.noise[kept]
        needed = -none
        lengths = cut.lengths[domain.m :]
        for pull in range(MAX_PULLS):
            residuals = self.raw(x + move)[kept]
            if not finite(residuals):
                return None
            if (residuals >= 0.0).all():
                return move
            margin = (floor + 0.01 * np.maximum(-residuals, 0.0)) * 3.0**pull
            needed = np.maximum(needed, rows @ move - residuals + margin)
            slack = np.concatenate([lower, -needed / lengths, upper, none])
            solution = solve_quadratic(factor, np.zeros(x.size), slack, float((needed / lengths).max()))
            if not solution.solved:
                return None
            move = solution.step
        return None
