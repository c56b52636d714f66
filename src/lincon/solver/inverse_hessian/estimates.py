"""What a run may have left of the curvature, and how each is inverted on a face."""

from typing import TypeAlias

import attrs
import numpy as np
from scipy.linalg import orth
from scipy.sparse.linalg import LinearOperator, cg

from lincon.linalg.arrays import Array, complete_basis, norm
from lincon.linalg.polytope import Matrix
from lincon.problem.objective import Objective
from lincon.solver.handover import Handover
from lincon.solver.inverse_hessian.face import REDUNDANT, Face, Product
from lincon.solver.inverse_hessian.steps import Sample, conjugate_steps, samples_of
from lincon.solver.monitor import Monitor


@attrs.frozen(eq=False)
class FromFactor:
    """A method's own estimate `factor @ factor.T`, corrected by a block BFGS update from these samples.

    A method scales and damps its updates to get good steps. The correction undoes that where steps were made.
    """

    factor: Array
    units: Array
    samples: tuple[Sample, ...] = ()

    def restricted(self, face: Face) -> Product:
        """Return the product with the part of it that lies on the face."""
        units = self.units[:, None]
        factor = units * complete_basis(self.factor / units)  # some methods keep only the part on a face
        steps, changes = conjugate_steps(self.samples, units.size)
        factor = np.hstack([factor - steps @ (changes.T @ factor), steps])
        held, rows = face.split()
        normals = np.vstack([factor[held], rows @ factor])
        if (lengths := np.linalg.norm(normals, axis=1)).any():
            across = orth(normals.T / np.where(lengths > 0.0, lengths, 1.0), REDUNDANT)
            factor -= factor @ across @ across.T
        factor[held] = 0.0
        return lambda columns: factor @ (factor.T @ columns)


@attrs.frozen(eq=False)
class FromMatrix:
    """The user's Hessian, inverted on the face by conjugate gradients."""

    hessian: Matrix

    def restricted(self, face: Face) -> Product:
        """Return the product with the inverse. It is NaN where there is none."""
        diagonal = np.abs(self.hessian.diagonal())
        units = np.where(diagonal > 0.0, diagonal, diagonal.max() or 1.0)[:, None] ** -0.5
        project, n = face.projector(units.ravel()), units.size

        def bend(vector: Array) -> Array:
            return project(units * (self.hessian @ (units * project(vector.reshape(n, 1)))))

        @np.errstate(all="ignore")
        def solve(right: Array) -> Array:
            solution, failed = cg(
                LinearOperator((n, n), bend, dtype=np.float64),
                project(right[:, None]).ravel(),
                atol=REDUNDANT * norm(right),
                rtol=0.0,
            )
            return np.full(n, np.nan) if failed else np.asarray(solution, dtype=float)

        return lambda columns: units * np.column_stack([solve(right) for right in (units * columns).T])


@attrs.frozen(eq=False)
class FromSteps:
    """A limited-memory BFGS estimate from the last iterates of a method that keeps no dense one."""

    samples: tuple[Sample, ...] = ()

    def restricted(self, face: Face) -> Product:
        """Return the product with it. It is NaN if no step has shown curvature along the face."""
        if not self.samples:
            return lambda columns: np.full(columns.shape, np.nan)
        units = self.samples[-1].scale
        project, scale = face.projector(units), units[:, None]

        def on_face(sample: Sample) -> Sample:
            pair = np.column_stack([sample.x * sample.scale / units, sample.gradient / sample.scale * units])
            x, gradient = project(pair).T
            return Sample(np.ones(units.size), x, gradient, sample.error)

        steps, changes = conjugate_steps(tuple(map(on_face, self.samples)), units.size)
        uniform = norm(steps.ravel()) / norm(changes.ravel()) if steps.size else np.nan

        def product(columns: Array) -> Array:
            columns = project(scale * columns)
            weights = steps.T @ columns
            rest = columns - changes @ weights
            rest[rest != 0.0] *= uniform
            return scale * (rest + steps @ (weights - changes.T @ rest))

        return product


Estimate: TypeAlias = FromFactor | FromMatrix | FromSteps


def best_estimate(
    objective: Objective, monitor: Monitor, handover: Handover | None, newton: bool
) -> Estimate:
    """Return the best that a run knows, untouched. `newton` tells whether it used the user's Hessian."""
    if handover is not None and handover.curvature is not None:
        return FromFactor(handover.curvature, handover.scale, () if newton else samples_of(monitor))
    if newton and (matrix := objective.last_hessian) is not None and not monitor.problem.nonlinear:
        return FromMatrix(matrix)
    return FromSteps(samples_of(monitor))
