"""Directions stay on the face, independent and conjugate as constraints come and go."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from quadratics import exact, hessian, planted, seeds
from scipy.optimize import LinearConstraint

import lincon
from lincon import strategies
from lincon.linalg.stores import STORES
from lincon.problem.constraints import read_constraints
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.problem.objective import Objective
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.steps import Steps
from lincon.schemes import Task
from lincon.schemes.papers.directions.basis import Basis
from lincon.schemes.papers.directions.renewal import bridged

N = 7
MANAGERS = [strategies.Givens, strategies.Householder, strategies.QR]


def free_basis(rows, manager):
    """A basis of the whole space. Row i is constraint N + i; nothing here asks whether it is tight."""
    problem = lincon.Problem(np.sum, np.zeros(N), constraints=LinearConstraint(rows, -1.0))
    problem = ScaledProblem(
        Objective(problem, read_constraints(problem)), np.ones(N), Noise(), Steps(), np.zeros(N)
    )
    parts = {"active_set": manager, "directions": strategies.PowellSecond()}
    task = Task(problem.at(np.zeros(N)), parts, memory=strategies.Memory(), counts=Counter())
    return Basis(task, task.start)


def partly_conjugate(rng, manager, conjugate, told=True):
    """Return a Hessian, unit normals, and a basis whose last columns are conjugate."""
    matrix, rows, columns = hessian(rng, N), rng.normal(size=(3, N)), rng.normal(size=(N, N))
    last = columns[:, N - conjugate :]
    last[:] = last @ np.linalg.inv(np.linalg.cholesky(last.T @ matrix @ last)).T
    basis = free_basis(rows, manager)
    curvatures = np.diag(columns.T @ matrix @ columns) / np.sum(columns**2, axis=0)
    basis.replace(columns, curvatures, conjugate if told else 0)
    return matrix, rows / np.linalg.norm(rows, axis=1)[:, None], basis


def departure(columns, matrix):
    return np.abs(columns.T @ matrix @ columns - np.eye(columns.shape[1])).max()


@pytest.mark.parametrize("manager", MANAGERS)
@given(seeds)
def test_each_addition_costs_one_conjugate_direction(manager, seed):
    matrix, _, basis = partly_conjugate(np.random.default_rng(seed), manager(), 5)
    for row in range(3):
        assert basis.add(N + row)
        assert basis.conjugate == 4 - row
        assert departure(basis.columns[:, -basis.conjugate :], matrix) < 1e-9


@given(seeds)
def test_rotations_keep_conjugacy_without_knowing_of_it(seed):
    matrix, _, basis = partly_conjugate(np.random.default_rng(seed), strategies.Givens(), 4, told=False)
    basis.add(N)
    assert departure(basis.columns[:, -3:], matrix) < 1e-9


@given(seeds)
def test_one_reflection_destroys_conjugacy(seed):
    matrix, normals, basis = partly_conjugate(np.random.default_rng(seed), strategies.Householder(), 4, False)
    basis.add(N)
    assert_allclose(normals[0] @ basis.columns, 0, atol=1e-12)
    assert departure(basis.columns[:, -3:], matrix) > 1e-5


@given(seeds)
def test_rotations_without_the_curvatures_destroy_conjugacy(seed):
    matrix, _, basis = partly_conjugate(np.random.default_rng(seed), strategies.Givens(), N)
    basis.replace(basis.columns, np.ones(N))
    basis.add(N)
    lengths = np.sqrt(np.diag(basis.columns.T @ matrix @ basis.columns))
    assert departure(basis.columns / lengths, matrix) > 1e-5


@pytest.mark.parametrize("manager", MANAGERS)
@given(seeds)
def test_turning_does_not_lower_the_normalised_determinant(manager, seed):
    matrix, normals, basis = partly_conjugate(np.random.default_rng(seed), manager(), 3)
    turned = np.array(basis.columns, order="F")
    manager().concentrate(turned, normals[0] @ turned, 3)
    renormalised = turned / np.sqrt(np.diag(turned.T @ matrix @ turned))
    assert abs(np.linalg.det(renormalised)) >= (1 - 1e-9) * abs(np.linalg.det(basis.columns))


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("manager", MANAGERS)
@settings(max_examples=8)
@given(seeds)
def test_directions_span_the_face_through_any_changes(manager, store, seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(9, N))
    rows[-1] = rows[0] + rows[1]
    rows /= np.linalg.norm(rows, axis=1)[:, None]
    basis = free_basis(rows, manager(store=store))
    for row in rng.integers(9, size=25):
        held = rows[basis.face.working - N]
        if N + row in basis.face.working:
            leaving = basis.face.release_direction(N + row)
            assert_allclose(leaving, np.linalg.pinv(held)[:, basis.face.position(N + row)], atol=1e-6)
            basis.release(N + row)
            basis.record(0, rng.uniform(0.1, 10))
        else:
            assert basis.add(N + row) == (np.linalg.matrix_rank([*held, rows[row]], 1e-9) > len(held))
        held = rows[basis.face.working - N]
        assert_allclose(held @ basis.columns, 0, atol=1e-8)
        assert np.linalg.matrix_rank(np.hstack([held.T, basis.columns])) == N == len(held) + basis.size


@pytest.mark.parametrize("manager", MANAGERS)
@given(seeds)
def test_theorem_6_gives_a_conjugate_direction_on_the_new_face(manager, seed):
    rng = np.random.default_rng(seed)
    matrix, normals, basis = partly_conjugate(rng, manager(), 4)

    def minimum_along_the_conjugate(x):
        conjugate = basis.columns[:, -basis.conjugate :]
        return x - conjugate @ (x @ matrix @ conjugate)

    start = minimum_along_the_conjugate(rng.normal(size=N))
    basis.add(N), basis.add(N + 1)
    new = bridged(minimum_along_the_conjugate(rng.normal(size=N)) - start, basis.pivots)
    new /= np.linalg.norm(new)
    assert_allclose(normals[:2] @ new, 0, atol=1e-9)
    assert_allclose(new @ matrix @ basis.columns[:, -2:], 0, atol=1e-8)


def test_theorem_6_gives_up_without_a_conjugate_direction_across_the_constraint():
    _, _, basis = partly_conjugate(np.random.default_rng(0), strategies.Givens(), 3, told=False)
    basis.add(N)
    assert bridged(np.ones(N), basis.pivots) is None


def test_theorem_6_saves_iterations_in_whole_runs():
    iterations = {False: 0, True: 0}
    for seed in range(15):
        for option in iterations:
            problem = planted(np.random.default_rng(seed), 6, active=2)
            result = problem.solve(exact(strategies.PrincipalAxes(across_additions=option)))
            problem.assert_solved(result)
            iterations[option] += result.nit
    assert iterations[True] < iterations[False]


@given(seeds)
def test_qr_and_givens_give_the_same_columns_and_householder_others(seed):
    rng = np.random.default_rng(seed)
    columns, weights = rng.normal(size=(N, 5)), rng.normal(size=5)
    givens, householder, qr = turned = [np.array(columns, order="F") for _ in MANAGERS]
    for manager, directions in zip(MANAGERS, turned, strict=True):
        manager().concentrate(directions, weights)
    assert_allclose(np.abs(qr), np.abs(givens), atol=1e-10)
    assert not np.allclose(np.abs(householder), np.abs(givens))
    assert_allclose(householder[:, 1:] @ householder[:, 1:].T, givens[:, 1:] @ givens[:, 1:].T, atol=1e-10)
