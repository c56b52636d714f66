"""The default method with the user's Hessian."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import lincon
from lincon.linalg.convexification import convex_factor
from lincon.linalg.polytope import Polytope

SEEDS = st.integers(0, 2**32 - 1)
QUICK = settings(max_examples=25, deadline=None, derandomize=True)
VALLEY = {"fun": rosen, "x0": [0.3, -0.5, 0.2, 1.5], "jac": rosen_der, "bounds": Bounds(-0.6, 2)}


def quadratic(hessian, best, slope):
    return {
        "fun": lambda x: 1 + slope @ (x - best) + 0.5 * (x - best) @ hessian @ (x - best),
        "jac": lambda x: slope + hessian @ (x - best),
        "hess": lambda x: hessian,
    }


@QUICK
@given(SEEDS)
def test_a_convex_quadratic_program_takes_one_step_in_any_units(seed):
    rng, n = np.random.default_rng(seed), 6
    root, row, unit = rng.normal(size=(n + 2, n)), rng.normal(size=n), 10 ** rng.uniform(-4, 4, n)
    best = np.r_[0, 0, rng.uniform(0.5, 1, n - 2)]
    planted = quadratic(
        root.T @ root / np.outer(unit, unit), best * unit, (np.r_[1, 2, np.zeros(4)] + row) / unit
    )
    limits = {"bounds": Bounds(0, np.inf), "constraints": LinearConstraint(row / unit, row @ best)}
    result = lincon.minimize(x0=unit, **planted, **limits, history=True)
    assert result.success
    assert np.allclose(result.history[1].x / unit, best, atol=1e-6)


@QUICK
@given(SEEDS)
def test_curvature_across_an_equality_does_not_slow_the_step(seed):
    rng, n = np.random.default_rng(seed), 5
    root, row, best = rng.normal(size=(n + 2, n)), rng.normal(size=n), rng.uniform(0.5, 1, n)
    planted = quadratic(root.T @ root - 100 * np.outer(row, row), best, row)
    result = lincon.minimize(
        x0=np.ones(n), **planted, constraints=LinearConstraint(row, row @ best, row @ best), history=True
    )
    assert result.success
    assert np.allclose(result.history[1].x, best, atol=1e-8)


@QUICK
@given(SEEDS, st.integers(0, 5))
def test_the_likeness_is_positive_definite_and_exact_on_a_convex_face(seed, held):
    rng, n = np.random.default_rng(seed), 5
    axes, hessian = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, n))
    hessian, face = hessian + hessian.T, axes[:, held:]
    limits = Polytope(axes.T[:held], np.r_[np.full(n, -np.inf), np.zeros(held)], np.full(n + held, np.inf))
    others = np.ones(n), limits, np.ones(n), n + np.arange(held)
    assert np.linalg.matrix_rank(convex_factor(hessian, *others)[0]) == n
    hessian += 20 * face @ face.T
    factor, repaired = convex_factor(hessian, *others)
    assert np.allclose(np.linalg.inv(factor @ factor.T) @ face, hessian @ face)
    assert repaired == (np.linalg.eigvalsh(hessian)[0] < 0)


@pytest.mark.parametrize(
    "second",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: sparse.csc_matrix(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hessp": rosen_hess_prod},
    ],
)
def test_every_form_converges_quadratically_and_is_counted(second):
    ((name, function),), points = second.items(), []
    counted = {name: lambda x, *p: points.append(x) or function(x, *p)}
    result = lincon.minimize(**VALLEY, **counted, history=True)
    errors = np.array([np.abs(state.x - 1).max() for state in result.history])
    near = np.flatnonzero((errors > 1e-7) & (errors < 1e-2))
    assert result.success
    assert 0 < near.size <= 4
    assert (errors[near + 1] < 30 * errors[near] ** 1.7).all()
    assert result.nhev == len(points)
    assert np.min(points) >= -0.6
    assert "abandoned_hessians" not in result.counts


def test_a_hessian_helps_without_a_gradient_too():
    newton, plain = (lincon.minimize(**VALLEY | {"jac": None}, hess=hess) for hess in (rosen_hess, None))
    assert newton.success
    assert np.allclose(newton.x, 1, atol=1e-4)
    assert newton.nit < plain.nit


@pytest.mark.parametrize("curvature", [0.0, -1.0])
def test_a_flat_or_concave_function_ends_at_a_vertex(curvature):
    planted = quadratic(curvature * np.eye(3), np.zeros(3), np.array([-1.0, -2.0, -3.0]))
    result = lincon.minimize(x0=np.full(3, 0.1), **planted, bounds=Bounds(0, 1000))
    assert result.success
    assert result.x.tolist() == [1000] * 3
    assert lincon.minimize(x0=np.full(3, 0.1), **planted).status is lincon.Status.UNBOUNDED


def test_newtons_method_is_not_drawn_to_a_saddle():
    result = lincon.minimize(
        lambda x: x[0] ** 2 + np.cos(x[1]),
        [1, 0.01],
        jac=lambda x: [2 * x[0], -np.sin(x[1])],
        hess=lambda x: np.diag([2, -np.cos(x[1])]),
        check_restarts=False,
    )
    assert result.success
    assert np.isclose(result.fun, -1)


WRONG = {
    "negated": lambda x: -rosen_hess(x),
    "zero": lambda x: np.zeros((4, 4)),
    "stiff": lambda x: 1e12 * np.eye(4),
    "immovable": lambda x: 1e300 * np.eye(4),
    "soft": lambda x: 1e-6 * rosen_hess(x),
    "one stiff variable": lambda x: rosen_hess(x) + np.diag([0, 1e15, 0, 0]),
    "random": lambda x: 100 * np.random.default_rng(x.view(np.uint32)).normal(size=(4, 4)),
}


@pytest.mark.parametrize("hess", WRONG.values(), ids=WRONG)
def test_a_wrong_hessian_is_given_up(hess):
    result = lincon.minimize(**VALLEY, hess=hess)
    assert result.success
    assert np.allclose(result.x, 1, atol=1e-5)
    assert result.counts["abandoned_hessians"] == 1
    assert result.nfev < 4 * lincon.minimize(**VALLEY).nfev


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_a_hessian_that_is_not_finite_in_places_is_bridged(gap):
    result = lincon.minimize(**VALLEY, hess=lambda x: rosen_hess(x) if x[0] > 0.7 else np.full((4, 4), gap))
    assert result.success
    assert np.allclose(result.x, 1, atol=1e-5)
    assert "abandoned_hessians" not in result.counts


def test_a_true_hessian_survives_steps_over_which_it_changes_much():
    result = lincon.minimize(
        lambda x: np.sum(np.sin(20 * x) ** 2 + 0.05 * x**2),
        [-50.3, 40.6],
        jac=lambda x: 20 * np.sin(40 * x) + 0.1 * x,
        hess=lambda x: np.diag(800 * np.cos(40 * x) + 0.1),
    )
    assert result.success
    assert "abandoned_hessians" not in result.counts
