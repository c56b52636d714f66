"""The identities behind Lukšan's method, against dense linear algebra."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from evidence import degenerate_program, positive_definite
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.linalg import null_space

from lincon import Solver
from lincon.linalg.polytope import Polytope
from lincon.linalg.stores import TriangularStore
from lincon.strategies import BFGS, QR, Givens, Householder, LuksanUpdate
from lincon.strategies.active_set.face import Face

MEMBERS = ("bfgs", "dfp", "hoshino", "davidon", "rank-one", "determinant")
seeds, sizes = st.integers(0, 10**6), st.integers(2, 6)


def factor(formula, s, y, memory):
    return np.eye(s.size) + np.outer(*formula.update_factor(s, y, memory))


def convex_pair(rng, n):
    s = rng.normal(size=n)
    return s, positive_definite(rng, n) @ s / 5


@pytest.mark.parametrize("phi", MEMBERS)
@given(seeds, st.integers(1, 6))
def test_successive_updates_meet_the_secant_equation_and_match_the_dense_form(phi, seed, n):
    rng, formula = np.random.default_rng(seed), LuksanUpdate(phi=phi)
    columns, hessian, memory, dense_memory = np.eye(n), np.eye(n), {}, {}
    for _ in range(3):
        s, y = convex_pair(rng, n)
        columns = columns @ factor(formula, np.linalg.solve(columns, s), y @ columns, memory)
        hessian = formula.update(hessian, s, y, dense_memory)
        np.testing.assert_allclose(columns @ (y @ columns), s, atol=1e-8)
        np.testing.assert_allclose(columns @ columns.T @ hessian, np.eye(n), atol=1e-6)


@pytest.mark.parametrize("phi", MEMBERS)
@given(seeds, sizes)
def test_an_update_has_the_published_form_and_carries_w(phi, seed, n):
    rng = np.random.default_rng(seed)
    (s, y), u = convex_pair(rng, n), rng.normal(size=n)
    v, memory = (s - y) / np.linalg.norm(s - y), {"u": u}
    turn = factor(LuksanUpdate(phi=phi), s, y, memory)
    carried = turn @ memory["u"]
    change = turn @ turn.T - np.eye(n)
    remainder = np.outer(v, v) - change * (v @ y) / np.linalg.norm(s - y)  # φ w wᵀ
    unit = carried / np.linalg.norm(carried)
    assert abs(unit @ y) < 1e-8 * np.linalg.norm(y)
    assert np.trace(remainder) > -1e-9
    np.testing.assert_allclose(remainder, np.trace(remainder) * np.outer(unit, unit), atol=1e-7)
    assert min(np.linalg.matrix_rank([first, v, unit], 1e-7) for first in (u, s)) <= 2


@given(seeds, sizes)
def test_a_first_update_is_the_classical_one_of_its_name(seed, n):
    s, y = convex_pair(np.random.default_rng(seed), n)
    eye, sy, yy = np.eye(n), s @ y, y @ y
    dfp = eye + np.outer(s, s) / sy - np.outer(y, y) / yy
    bfgs = dfp + yy * np.outer(s / sy - y / yy, s / sy - y / yy)
    rank_one = eye + np.outer(s - y, s - y) / (sy - yy)
    classical = {
        "bfgs": bfgs,
        "dfp": dfp,
        "hoshino": (sy * bfgs + yy * dfp) / (sy + yy),
        "rank-one": rank_one if np.linalg.eigvalsh(rank_one)[0] > 0 else bfgs,
    }
    assume(sy**2 < 0.99 * yy * (s @ s))  # nearly parallel pairs take the rank-one update
    turns = {phi: factor(LuksanUpdate(phi=phi), s, y, {}) for phi in MEMBERS}
    for phi, inverse in classical.items():
        np.testing.assert_allclose(turns[phi] @ turns[phi].T, inverse, atol=1e-8, err_msg=phi)
    assert abs(np.linalg.det(turns["determinant"])) == pytest.approx(1)
    assert np.linalg.cond(turns["davidon"]) <= min(map(np.linalg.cond, turns.values())) * (1 + 1e-8)


@pytest.mark.parametrize("phi", MEMBERS)
@given(seeds, sizes)
def test_n_steps_of_any_length_learn_a_quadratic(phi, seed, n):
    rng = np.random.default_rng(seed)
    hessian, columns, memory = 2 * positive_definite(rng, n), np.eye(n), {}
    gradient, moves = rng.normal(size=n), []
    for step in range(n):
        s, carried = -rng.uniform(0.2, 1.5) * gradient @ columns, memory.get("u")
        moves.append(columns @ s / np.linalg.norm(columns @ s))
        y = hessian @ columns @ s
        turn = factor(LuksanUpdate(phi=phi), s, y @ columns, memory)
        if step:  # a run that drops u forgets its earlier steps
            assume(carried is not None)
            assume(
                np.linalg.matrix_rank(np.vstack([turn.T - np.eye(n), carried, s - y @ columns]), 1e-7) <= 2
            )
        columns, gradient = columns @ turn, gradient + y
    # Rounding is magnified where the steps happen to be nearly dependent.
    assume(np.linalg.cond(moves) < 3e5)
    np.testing.assert_allclose(columns @ columns.T @ hessian, np.eye(n), atol=1e-2)


def test_where_the_class_is_undefined_it_falls_back_on_bfgs():
    s, y = np.array([1.0, 1.0]), np.array([1.0, 0.0])  # s − y is orthogonal to y
    np.testing.assert_allclose(LuksanUpdate().update(np.eye(2), s, y, {}), BFGS().update(np.eye(2), s, y, {}))


@pytest.mark.parametrize("phi", MEMBERS)
def test_negative_curvature_asks_for_a_restart_and_a_true_estimate_is_kept(phi):
    formula, s = LuksanUpdate(phi=phi), np.array([1.0, 2.0])
    assert formula.update_factor(s, np.array([1.0, -1.0]), {}) is None
    np.testing.assert_array_equal(factor(formula, s, s, {}), np.eye(2))


def open_face(manager, normals, metric):
    """Return a face with nothing in its working set, and the numbers of the rows' lower sides."""
    m, n = normals.shape
    polytope = Polytope(normals, np.r_[np.full(n, -np.inf), np.zeros(m)], np.full(n + m, np.inf))
    task = SimpleNamespace(parts={"active_set": manager}, memory_of=lambda kind: None)
    return Face(task, polytope, np.zeros(2 * (n + m), dtype=bool), metric, []), n + np.arange(m)


@pytest.mark.parametrize("manager", [Givens(), Householder(store="triangular"), QR()], ids=repr)
@given(seeds, sizes)
def test_additions_reduce_the_inverse_hessian_and_a_deletion_appends_a_unit_column(manager, seed, n):
    rng = np.random.default_rng(seed)
    hessian, normals = positive_definite(rng, n), rng.normal(size=(int(rng.integers(1, n + 1)), n))
    face, numbers = open_face(manager, normals, np.linalg.cholesky(np.linalg.inv(hessian)))
    for count, number in enumerate(numbers, 1):
        assert face.add(number)
        basis = null_space(normals[:count])
        reduced = basis @ np.linalg.solve(basis.T @ hessian @ basis, basis.T)
        np.testing.assert_allclose(face.face @ face.face.T, reduced, atol=1e-9)
    assert not face.add(numbers[0])
    leaving = int(rng.integers(len(normals)))
    face.release(numbers[leaving], 1.0)
    away = np.linalg.pinv(normals)[:, leaving]
    np.testing.assert_allclose(
        face.face @ face.face.T, reduced + np.outer(away, away) / (away @ away), atol=1e-8
    )


@given(seeds, sizes)
def test_the_triangle_stays_a_factor_of_the_gram_matrix(seed, n):
    rng, store, normals = np.random.default_rng(seed), TriangularStore(n), []
    for _ in range(20):
        if len(normals) == n or (normals and rng.random() < 0.4):
            store.delete(position := int(rng.integers(len(normals))))
            del normals[position]
        else:
            normals.append(rng.normal(size=n))
            store.add(normals[-1])
        rows, triangle = np.reshape(normals, (-1, n)), np.triu(store.triangle)
        np.testing.assert_allclose(triangle.T @ triangle, rows @ rows.T, atol=1e-9)


@pytest.mark.parametrize("rule", ["rem-1", "rem-2"])
@given(seeds)
def test_every_step_descends(rule, seed):
    problem, best = degenerate_program(seed)
    states = list(Solver.builder("luksan").removal_test(rule).build().iterate(problem))
    for before, after in itertools.pairwise(states):
        assert after.fun <= before.fun + 1e-12
        assert problem.jac(before.x) @ (after.x - before.x) <= 1e-12
    np.testing.assert_allclose(states[-1].x, best, atol=1e-4)
