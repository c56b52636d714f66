"""The interior method on programs as people have them, and its use of SuperLU."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog
from scipy.sparse.linalg import aslinearoperator

import lincon
from lincon.linalg.interior.elimination import Elimination
from lincon.linalg.interior.factors import SparseSolver, by_superlu
from lincon.linalg.matrices import places_of


def program(hessian, cost, rows, bounds, x0=None, **changes):
    problem = {"jac": lambda x: hessian @ x + cost, "hess": lambda x: hessian, "method": "interior"} | changes
    start = np.zeros(cost.size) if x0 is None else x0
    return lincon.minimize(
        lambda x: x @ (hessian @ x) / 2 + cost @ x, start, bounds=bounds, constraints=rows, **problem
    )


def network(nodes=150, seed=0):
    """Return the incidence matrix of a ring with chords, and a cost and a demand."""
    rng = np.random.default_rng(seed)
    tails = np.tile(np.arange(nodes), 4)
    heads = (tails + np.repeat([1, -1, 7, 31], nodes)) % nodes
    arcs = np.arange(tails.size)
    entries = np.repeat([1.0, -1.0], arcs.size), (np.append(heads, tails), np.tile(arcs, 2))
    demand = rng.normal(size=nodes)
    return sparse.csr_array(entries), rng.uniform(1, 3, arcs.size), demand - demand.mean()


@pytest.mark.parametrize("capacity", [1.0, 1e3, 1e6])
def test_a_solution_that_is_far_from_the_start_takes_few_steps(capacity):
    incidence, cost, _ = network()
    cost, none = cost - 2.0, sparse.csr_array((cost.size, cost.size))
    result = program(none, cost, LinearConstraint(incidence, 0, 0), Bounds(0, capacity))
    least = linprog(cost, A_eq=incidence, b_eq=np.zeros(150), bounds=(0, capacity)).fun
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-7)
    assert result.nit < 60


def test_bounds_that_never_bind_cost_no_steps():
    incidence, cost, demand = network()
    rows, hessian = LinearConstraint(incidence, demand, demand), sparse.eye_array(cost.size)
    open_ended, wide = (program(hessian, cost, rows, Bounds(0, limit)) for limit in (np.inf, 1e6))
    assert wide.success
    assert wide.fun == pytest.approx(open_ended.fun, rel=1e-8)
    assert wide.nit <= open_ended.nit + 2


def test_free_variables_that_are_split_in_two_do_not_run_off():
    incidence, cost, demand = network()
    free = sparse.csr_array(incidence[:, :50])
    rows, cost = (
        sparse.hstack([free, -free, incidence[:, 50:]]),
        np.concatenate([cost[:50], -cost[:50], 200 * cost[50:]]),
    )
    result = program(
        sparse.csr_array((cost.size,) * 2), cost, LinearConstraint(rows, demand, demand), Bounds(0, np.inf)
    )
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A_eq=rows, b_eq=demand).fun, rel=1e-7)
    assert result.x.max() < 1e3


def test_a_hessian_that_is_not_convex_costs_no_more_than_none():
    incidence, cost, _ = network()
    n = cost.size
    mixing = sparse.eye_array(n) + sparse.eye_array(n, k=11) + sparse.eye_array(n, k=-170)
    hessian = sparse.csr_array(mixing.T @ sparse.diags_array(np.linspace(-500, 300, n)) @ mixing)
    given = hessian, cost, LinearConstraint(incidence, 0, 0), Bounds(0.1, 10), np.full(n, 0.5)
    exact, plain = program(*given), program(*given, hess=None)
    assert exact.success
    assert exact.nit <= 2 * plain.nit


@pytest.mark.parametrize("form", ["hessp", "operator"])
def test_products_with_the_hessian_save_steps_under_rows(form):
    n = 600
    hessian = sparse.csr_array(sparse.diags_array([-1.0, 2.001, -1.0], offsets=[-1, 0, 1], shape=(n, n)))
    cost, row = np.random.default_rng(0).normal(size=n), np.ones((1, n))
    given = hessian, cost, LinearConstraint(row, 1, 1), Bounds(-1e3, 1e3)
    products = {"hess": None, "hessp": lambda x, p: hessian @ p}
    result = program(*given, **products if form == "hessp" else {"hess": lambda x: aslinearoperator(hessian)})
    exact = np.linalg.solve(np.block([[hessian.toarray(), row.T], [row, 0]]), np.append(-cost, 1))
    assert result.success
    assert result.nit < program(*given, hess=None).nit / 3
    np.testing.assert_allclose(result.x, exact[:n], atol=1e-2)
    assert result.multipliers[0] == pytest.approx(-exact[n], abs=1e-4)


@pytest.mark.parametrize("corner", [0.0, 0.5, 3.0])
def test_the_inertia_is_right_or_is_not_given(corner):
    """Without a diagonal, SuperLU swaps rows. U is then positive, though half the eigenvalues are not."""
    swaps = sparse.csr_array(sparse.block_diag([sparse.csr_array([[0.0, 1.0], [1.0, 0.0]])] * 80))
    elimination = Elimination(places_of(swaps), 160, False, SparseSolver(by_superlu))
    factor = elimination.factorise(swaps.data, np.full(160, corner))
    whole = swaps.toarray() + corner * np.eye(160)
    assert factor.negatives() == (np.count_nonzero(np.linalg.eigvalsh(whole) < 0) if corner else -1)
    np.testing.assert_allclose(whole @ factor.solve(np.arange(160.0)), np.arange(160.0), atol=1e-12)


@pytest.mark.parametrize("from_its_end", [False, True])
def test_a_wrong_gradient_is_no_success_even_where_it_vanishes(from_its_end):
    incidence, cost, demand = network()
    hessian, limits = sparse.eye_array(cost.size), (LinearConstraint(incidence, demand, demand), Bounds(0, 9))
    wrong = cost * np.linspace(0.8, 1.2, cost.size)
    start = program(hessian, wrong, *limits).x if from_its_end else None
    assert not program(hessian, cost, *limits, start, jac=lambda x: x + wrong).success
