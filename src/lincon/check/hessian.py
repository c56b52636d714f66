"""Read a given Hessian for a direction that curves down and keeps the constraints that hold the point."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal, null_space
from scipy.sparse.linalg import LinearOperator

from lincon.check.local import LocalProblem
from lincon.linalg.arrays import LEAST_EIGENVALUE, Array, Mask, finite, norm, peak
from lincon.linalg.interior.newton import Hessian, split_hessian
from lincon.linalg.interior.size import system_of
from lincon.problem.evaluation.hessians import constraint_hessian, constraint_terms, objective_hessian, summed
from lincon.problem.sampling.limits import LEAP, MAX_TRIALS, STRAIGHT
from lincon.problem.sampling.probe import KnownSlope

Product: TypeAlias = Callable[[Array], Array]

NEGATIVE = -LEAP * LEAST_EIGENVALUE
"""Beside the largest curvature, one below this is more than rounding."""


def downward_direction(local: LocalProblem, held: Mask) -> Array | None:
    """Return a direction in which the Lagrangian's Hessian is negative, if it was given and there is one.

    Args:
        local: The local problem.
        held: The bounds and rows that the direction must not leave.
    """
    problem = local.problem
    hessian = objective_hessian(local.point, for_method=False) if problem.objective.has_hessian else None
    if hessian is None:
        return None
    if problem.is_large:
        terms = constraint_terms(local.point, -local.multipliers) if local.multipliers.size else []
        return _by_lanczos(local, summed([hessian, *terms], local.x.size) if terms else hessian, held)
    matrix = np.asarray(hessian @ np.eye(local.x.size))
    if local.multipliers.size:
        matrix = matrix - constraint_hessian(local.point, local.multipliers)
    return _by_eigenvectors(local, matrix, held) if finite(matrix) else None


def downward_by_differences(local: LocalProblem, held: Mask) -> Array | None:
    """Return the same from changes of the gradient, over steps as long as that of a probe."""
    here = local.gradient(local.point)
    length = 0.0

    def times(vector: Array) -> Array:
        nonlocal length
        step = vector / peak(vector / local.size)
        max_step = min(local.max_step(step), 1.0 / LEAP)
        length = length or local.probe(step, max_step, max_step, 0.0, KnownSlope(float(here @ step))).length
        t = min(length, max_step)
        return (local.gradient(local.visit(t * step)[0]) - here) * peak(vector / local.size) / t

    return _on_face(local, times, local.size, np.ones(local.x.size), held)


def _units(diagonal: Array, size: Array) -> Array:
    """Return the units in which the diagonal is ±1, so that no stiff variable hides a soft one."""
    magnitudes = np.abs(diagonal)
    typical = peak(magnitudes * size**2) or 1.0
    return np.where(magnitudes > 0.0, magnitudes**-0.5, size / np.sqrt(typical))


def _by_eigenvectors(local: LocalProblem, matrix: Array, held: Mask) -> Array | None:
    units = _units(matrix.diagonal(), local.size)
    normals = local.steps.polytope.normals(held.nonzero()[0]) * units
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    basis = units[:, None] * null_space(normals / np.where(lengths > 0.0, lengths, 1.0))
    reduced = basis.T @ matrix @ basis
    if not (reduced.size and finite(reduced)):
        return None
    values, vectors = eigh(reduced + reduced.T)
    return np.asarray(basis @ vectors[:, 0]) if values[0] < NEGATIVE * peak(values) else None


def _by_lanczos(local: LocalProblem, hessian: Any, held: Mask) -> Array | None:
    """Search from a start that favours the variables that curve down alone."""
    n = local.x.size
    if isinstance(hessian, LinearOperator):
        return _on_face(local, hessian.dot, local.size, np.ones(n), held)
    diagonal = hessian.diagonal()
    if (2.0 * diagonal >= abs(hessian) @ np.ones(n))[~held[:n]].all():  # convex, by Gershgorin's discs
        return None
    units = _units(diagonal, local.size)
    if _is_convex_on_face(local, hessian, units, held):
        return None
    return _on_face(local, hessian.dot, units, np.where(diagonal < 0.0, LEAP, 1.0), held)


def _is_convex_on_face(local: LocalProblem, hessian: Any, units: Array, held: Mask) -> bool:
    """Tell that from the inertia of the KKT matrix, where the method has factorised its like all along."""
    matrix = split_hessian(hessian) if local.problem.is_nonlinear else None
    if matrix is None:
        return False
    shifted = attrs.evolve(matrix, diagonal=matrix.diagonal - NEGATIVE / units**2, usual=units**-2.0)
    return system_of(local.steps.polytope).factorise(shifted, np.where(held, np.inf, 0.0)) is not None


def _on_face(local: LocalProblem, times: Product, units: Array, weights: Array, held: Mask) -> Array | None:
    """Take Lanczos steps that keep the held constraints, from a random start with these weights."""
    n, polytope = local.x.size, local.steps.polytope
    start = weights * np.random.default_rng(0).normal(size=n)
    newton = system_of(polytope).factorise(Hessian(units**-2.0), np.where(held, np.inf, 0.0))
    if newton is None:
        return None
    no_rows = np.zeros(polytope.m)

    def on_face(vector: Array) -> Array:
        return np.asarray(newton.step(np.append(-vector / units, no_rows), no_rows)[0][:n] / units)

    most = min(int(np.count_nonzero(~held[:n])), MAX_TRIALS)
    steps = partial(_lanczos, lambda vector: units * times(units * vector), on_face, start, most)
    found = _lowest_ritz_vector(steps)
    return None if found is None else units * found


def _lowest_ritz_vector(lanczos: Callable[[], Iterator[tuple[float, float, Array]]]) -> Array | None:
    """Return the first Ritz vector with a negative value. A second pass makes it, to save memory."""
    diagonal = list[float]()
    beside = list[float]()
    for curvature, coupling, _ in lanczos():
        diagonal.append(curvature)
        values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
        beside.append(coupling)
        if values[0] < NEGATIVE * np.abs(values).max():
            steps = zip(vectors[:, 0], lanczos(), strict=False)
            return np.asarray(sum(weight * vector for weight, (_, _, vector) in steps))
    return None


def _lanczos(
    times: Product, project: Product, start: Array, most: int
) -> Iterator[tuple[float, float, Array]]:
    """Yield each Lanczos vector, after its own curvature and its coupling with the next."""
    rest = project(start)
    previous = np.zeros(start.size)
    coupling = norm(rest)
    image = start
    for _ in range(most):
        if not STRAIGHT * norm(image) < coupling < np.inf:  # no direction is left
            return
        vector = rest / coupling
        image = times(vector)
        curvature = float(vector @ image)
        rest = project(image - curvature * vector - coupling * previous)
        coupling = norm(rest)
        previous = vector
        if not finite(rest):
            return
        yield curvature, coupling, vector
