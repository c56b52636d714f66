"""The factorisations keep their defining identities through any sequence of changes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from lincon.linalg.metric import MetricFactor
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import project
from lincon.linalg.quadratic import solve_quadratic
from lincon.linalg.stores import STORES

seeds = st.integers(0, 2**32 - 1)


def random_polytope(rng, n, m, as_sparse=False):
    """A polytope around the origin with tight, duplicate and dependent rows."""
    rows = rng.normal(size=(m, n))
    rows[-1], rows[-2] = rows[0], rows[0] + rows[1]
    low, high = -rng.choice([0, 1, np.inf], n + m), rng.choice([0, 1, 1, np.inf], n + m)
    return Polytope(sparse.csr_array(rows) if as_sparse else rows, low, high)


def normals(polytope, constraints):
    return np.array([polytope.normal(k) for k in constraints]).reshape(-1, polytope.n).T


@pytest.mark.parametrize("store", STORES)
@given(seeds)
def test_stores_hold_the_pseudo_inverse(store, seed):
    rng, n = np.random.default_rng(seed), 7
    kept, columns = STORES[store](n), []
    for _ in range(20):
        if len(columns) == n - 1 or (columns and rng.random() < 0.4):
            position = rng.integers(len(columns))
            kept.delete(position), columns.pop(position)
        else:
            columns.append(rng.normal(size=n))
            kept.add(columns[-1])
        if columns:
            matrix, vector = np.array(columns).T, rng.normal(size=n)
            inverse = np.linalg.pinv(matrix)
            assert_allclose(kept.split(vector)[0], inverse @ vector, atol=1e-8)
            assert_allclose([kept.release(j) for j in range(len(columns))], inverse, atol=1e-8)
            if hasattr(kept, "triangle"):
                assert_allclose(kept.triangle.T @ kept.triangle, matrix.T @ matrix, atol=1e-9)


@given(seeds, st.booleans())
def test_metric_factor_follows_every_change(seed, as_sparse):
    rng, n = np.random.default_rng(seed), 6
    polytope = random_polytope(rng, n, 6, as_sparse)
    factor = MetricFactor(polytope, np.eye(n) + 0.2 * rng.normal(size=(n, n)))
    inverse = factor.basis @ factor.basis.T
    for action in rng.integers(3, size=20):
        if action == 0:
            factor.add_independent([rng.integers(2 * polytope.count)], [1e-3])
        elif action == 1 and factor.q:
            factor.delete(rng.integers(factor.q))
        else:
            left, right = 0.2 * rng.normal(size=(2, n))
            changed = factor.basis @ (np.eye(n) + np.outer(left, right))
            inverse = changed @ changed.T
            factor.transform(left, right)
        held = normals(polytope, factor.working)
        assert_allclose(factor.basis @ factor.basis.T, inverse, atol=1e-10)
        assert_allclose(held.T @ factor.face, 0, atol=1e-10)
        for axis, column in zip(np.eye(factor.q), held.T @ factor.basis[:, : factor.q], strict=True):
            assert_allclose(factor.solve(column), axis, atol=1e-7)


@given(seeds, st.booleans())
def test_warm_started_quadratic_programs_satisfy_kkt(seed, as_sparse):
    rng, n = np.random.default_rng(seed), 8
    polytope = random_polytope(rng, n, 12, as_sparse)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.logspace(-1, 1, n)
    factor, hessian = MetricFactor(polytope, basis), np.linalg.inv(basis @ basis.T)
    factor.add_independent(polytope.equalities)
    for gradient in rng.normal(size=(4, n)):
        solution = solve_quadratic(factor, gradient, polytope.slack(np.zeros(n)), 1.0)
        slack, held = polytope.slack(solution.step), factor.working
        assert solution.solved
        assert slack.min() > -1e-9
        assert_allclose(slack[held], 0, atol=1e-9)
        assert solution.multipliers[~polytope.equality[held]].min(initial=0) > -1e-8
        assert_allclose(
            gradient + hessian @ solution.step, normals(polytope, held) @ solution.multipliers, atol=1e-7
        )


def is_feasible(polytope, constraints):
    rows, limits = normals(polytope, constraints).T, polytope.limits[constraints]
    return optimize.linprog(np.zeros(polytope.n), -rows, -limits, bounds=(None, None)).status == 0


@given(seeds)
def test_projection_finds_a_point_or_an_irreducible_conflict(seed):
    rng, n, m = np.random.default_rng(seed), 3, 7
    low = np.r_[np.full(n, -2.0), rng.normal(size=m)]
    polytope = Polytope(rng.normal(size=(m, n)), low, np.full(n + m, np.inf))
    found = project(polytope, 1e3 * rng.normal(size=n))
    if found.conflict is None:
        assert polytope.violation(found.x) < 1e-10 * max(1, abs(found.x).max())
    else:
        assert not is_feasible(polytope, found.conflict)
        assert all(is_feasible(polytope, np.delete(found.conflict, j)) for j in range(found.conflict.size))
