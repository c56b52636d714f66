"""The accurate derivatives of a fit, in scaled variables."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.linalg.matrices import as_csr, scaled_rows
from lincon.problem.evaluation.point import Point
from lincon.problem.fit import FitObjective
from lincon.problem.sampling.accurate import AccurateJacobian, accurate_jacobian
from lincon.problem.sampling.gradient import Gradient
from lincon.problem.sampling.jacobians import fit_gradient, fit_units

if TYPE_CHECKING:
    from lincon.problem.evaluation.scaled import ScaledProblem


class ScaledFit:
    """Works out the Jacobian that a verdict and the error bars rest on. Its points keep the results."""

    def __init__(self, problem: "ScaledProblem", objective: FitObjective) -> None:
        self._problem = problem
        self.objective = objective
        self.squares = objective.squares

    def given_jacobian(self, x: Array) -> Any:
        """Return the user's Jacobian of the plain residuals. It is sparse in a large problem alone."""
        space = self._problem.space
        if self._problem.is_large:
            return space.scaled_slopes(as_csr(self.objective.jacobian(space.to_user(x))))
        return space.scaled_slopes(self.objective.dense_jacobian(space.to_user(x)))

    def measure_jacobian(self, point: Point, with_noise: bool) -> AccurateJacobian:
        """Measure that Jacobian by differences, and if asked the noise of the residuals too."""
        problem = self._problem
        here = point.plain_residuals
        size = self._likely_sizes(point)
        with self.objective.differencing():
            measured = accurate_jacobian(
                lambda x: problem.extended_residuals(x, point),
                here,
                problem.domain,
                point.x,
                size,
                self.objective.precision,
                prefetch=problem.prefetch,
                with_noise=with_noise or problem.noise.residuals > 0.0,
                stated=problem.steps.given_lengths(point.x, problem.scale),
            )
        problem.noise.note_residuals(measured.noise)
        problem.steps.note_sizes(measured.sizes(size, self.objective.precision) * problem.scale)
        return measured

    @np.errstate(all="ignore")  # what overflows counts as undefined
    def accurate_gradient(self, point: Point) -> Gradient:
        """Return the gradient from the point's accurate Jacobian."""
        plain, errors = point.accurate_fit()
        softened, rates = self.squares.softened(plain.values)
        jacobian = scaled_rows(plain.jacobian, rates) if np.ndim(rates) else plain.jacobian
        gradient = fit_gradient(point.x, softened, jacobian)
        measured = point.known_accurate_jacobian
        if self._problem.has_gradient or measured is None:
            return gradient
        error = norm((errors * point.size).ravel()) * norm(softened) / math.sqrt(softened.size)
        return gradient._replace(error=error, stencil=measured.stencil)

    def _likely_sizes(self, point: Point) -> Array:
        """Return a guess at the length over which each parameter matters."""
        steps = self._problem.steps
        gradient = point.known_gradient
        if steps.sizes is not None and (steps.accurate or gradient is None):
            return np.where(steps.sizes > 0.0, steps.sizes / self._problem.scale, point.size)
        if gradient is None or gradient.jacobian is None:
            return point.size
        units = fit_units(point.x, gradient.jacobian, norm(point.plain_residuals))[1]
        return np.where(units > 0.0, np.fmin(point.size, units), point.size)
