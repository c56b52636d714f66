"""The method for bounds alone."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, nnls, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import lincon

FORMS = {
    "gradient": lambda matrix: {},
    "sparse": lambda matrix: {"hess": lambda x: matrix},
    "dense": lambda matrix: {"hess": lambda x: matrix.toarray()},
    "operator": lambda matrix: {"hess": lambda x: aslinearoperator(matrix)},
    "products": lambda matrix: {"hessp": lambda x, p: matrix @ p},
}


def planted(n, seed, coupling=0.45):
    """Return a quadratic whose minimum has fixed, held, degenerate and free variables; and that minimum."""
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_array(
        sparse.diags_array([-coupling, 1.0, -coupling], offsets=[-1, 0, 1], shape=(n, n))
    )
    best, kind = rng.normal(size=n), rng.integers(6, size=n)
    low = np.select([kind <= 1, kind == 4], [best, -np.inf], best - rng.uniform(0.1, 2, n))
    high = np.select([(kind == 0) | (kind == 2), kind == 4], [best, np.inf], best + rng.uniform(0.1, 2, n))
    slopes = np.select([kind <= 1, kind == 2], [1.0, -1.0]) * rng.choice([0.0, 1.0, 2.0], n)

    def fun(x):
        assert ((low <= x) & (x <= high)).all()
        return 1 + (x - best) @ (matrix @ (x - best)) / 2 + slopes @ (x - best)

    problem = {"fun": fun, "x0": np.zeros(n), "jac": lambda x: matrix @ (x - best) + slopes}
    return problem | {"bounds": Bounds(low, high)}, matrix, best


@given(seed=st.integers(0, 10**6), n=st.sampled_from([2, 30, 600]), form=st.sampled_from(list(FORMS)))
def test_a_planted_minimum_is_found_within_the_bounds(seed, n, form):
    problem, matrix, best = planted(n, seed)
    result = lincon.minimize(**problem, **FORMS[form](matrix), method="projected")
    assert result.success
    np.testing.assert_allclose(result.x, best, atol=1e-4)
    np.testing.assert_allclose(result.bound_multipliers, problem["jac"](best), atol=1e-4)


@pytest.mark.parametrize("form", ["sparse", "operator", "products"])
def test_a_hessian_saves_most_evaluations(form):
    n = 600
    matrix = sparse.csr_array(sparse.diags_array([-1.0, 2.001, -1.0], offsets=[-1, 0, 1], shape=(n, n)))
    load = np.random.default_rng(0).normal(size=n)
    problem = {"fun": lambda x: x @ (matrix @ x) / 2 - load @ x, "jac": lambda x: matrix @ x - load}
    plain, newton = (lincon.minimize(**problem, x0=np.zeros(n), **more) for more in ({}, FORMS[form](matrix)))
    assert (newton.success, newton.solver.name) == (True, "projected")
    assert newton.nfev < plain.nfev / 5
    np.testing.assert_allclose(newton.x, np.linalg.solve(matrix.toarray(), load), atol=1e-2)


@pytest.mark.parametrize("more", [{}, {"hess": rosen_hess}, {"hessp": rosen_hess_prod}, {"jac": None}])
def test_a_valley_that_is_not_convex(more):
    result = lincon.minimize(
        rosen, [-1.2, 1.5], bounds=[(-2, 0.5), (-2, 2)], method="projected", **{"jac": rosen_der} | more
    )
    assert result.success
    np.testing.assert_allclose(result.x, [0.5, 0.25], atol=1e-5)


@pytest.mark.parametrize("factor", [1e3, 1e-3, -1.0, 0.0, np.nan])
def test_a_wrong_hessian_does_not_keep_it_from_the_minimum(factor):
    problem, matrix, best = planted(600, 0)
    result = lincon.minimize(**problem, hess=lambda x: factor * matrix, method="projected")
    assert result.success
    assert result.nit < 200
    np.testing.assert_allclose(result.x, best, atol=1e-4)


def test_a_wrong_gradient_is_no_success():
    problem, *_ = planted(600, 1)
    right = problem["jac"]
    assert not lincon.minimize(**problem | {"jac": lambda x: right(x) + 0.1}).success


def test_non_negative_least_squares_in_raw_units():
    rng = np.random.default_rng(0)
    design, data = rng.normal(size=(700, 520)) * 10 ** rng.uniform(-3, 3, 520), rng.normal(size=700)
    result = lincon.minimize(
        lambda x: np.sum((design @ x - data) ** 2),
        np.zeros(520),
        jac=lambda x: 2 * (design @ x - data) @ design,
        bounds=Bounds(0, np.inf),
    )
    assert result.success
    assert result.fun == pytest.approx(nnls(design, data)[1] ** 2, rel=1e-6)


def test_a_gradient_that_is_infinite_on_the_bound():
    prices = np.linspace(0, 8, 600)
    with np.errstate(all="ignore"):
        result = lincon.minimize(
            lambda x: np.nansum(x * np.log(x)) + prices @ x,
            np.ones(600),
            jac=lambda x: np.log(x) + 1 + prices,
            bounds=Bounds(0, np.inf),
        )
    assert result.success
    assert result.fun == pytest.approx(-np.exp(-1 - prices).sum(), rel=1e-6)


def test_a_fall_without_end_is_unbounded():
    result = lincon.minimize(
        lambda x: -x.sum(), np.ones(600), jac=lambda x: -np.ones(600), bounds=Bounds(0, np.inf)
    )
    assert result.status is lincon.Status.UNBOUNDED


def test_rows_are_refused():
    with pytest.raises(ValueError, match="bounds alone"):
        lincon.minimize(rosen, [0, 0], constraints=LinearConstraint([1, 1], ub=1), method="projected")


def test_its_memory_is_a_fixed_number_of_vectors():
    n = 150_000
    problem, *_ = planted(n, 0)
    tracemalloc.start()
    result = lincon.minimize(**problem)
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert used < 130 * 8 * n
