"""The default method with Hessians, under nonlinear constraints."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import BFGS, SR1, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import lincon

N = 6
LIMITS = {"equal": (0, 0), "upper": (-np.inf, 0), "lower": (0, np.inf), "both": (-9, 0)}


def planted(seed, limits="upper", form=lambda hessian: hessian):
    """Return a convex problem, its minimiser on an ellipsoid, and a second component that is inactive."""
    rng, sign = np.random.default_rng(seed), -1 if limits == "lower" else 1
    own, shape = (root.T @ root / N for root in rng.normal(size=(2, N + 2, N)))
    best, normal = rng.uniform(1, 2, N), rng.normal(size=N)
    low, high = LIMITS[limits]
    limit = NonlinearConstraint(
        lambda x: [x @ x, sign * (normal + 0.5 * shape @ (x - best)) @ (x - best)],
        [-np.inf, low],
        [1e3, high],
        jac=lambda x: [2 * x, sign * (normal + shape @ (x - best))],
        hess=lambda x, v: form(2 * v[0] * np.eye(N) + sign * v[1] * shape),
    )
    call = {
        "fun": lambda x: 1 + (0.5 * own @ (x - best) - 3 * normal) @ (x - best),
        "x0": best + 0.3 * rng.normal(size=N),
        "jac": lambda x: own @ (x - best) - 3 * normal,
        "hess": lambda x: own,
        "constraints": limit,
    }
    return call, best


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.sampled_from(list(LIMITS)))
def test_the_hessians_of_constraints_give_quadratic_convergence(seed, limits):
    call, best = planted(seed, limits)
    result = lincon.minimize(**call, history=True)
    errors = np.array([np.abs(state.x - best).max() for state in result.history])
    assert result.success
    assert errors[-1] < 1e-6
    assert np.count_nonzero((errors > 1e-6) & (errors < 1e-2)) <= 2
    assert "abandoned_hessians" not in result.counts


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, aslinearoperator])
def test_every_form_is_taken_and_counted(form):
    calls = []
    call, best = planted(0, form=lambda hessian: calls.append(1) or form(hessian))
    result = lincon.minimize(**call)
    assert np.allclose(result.x, best, atol=1e-6)
    assert result.constr_nhev == [len(calls)] != [0]


@pytest.mark.parametrize("estimate", [None, BFGS(), SR1(), "2-point"])
@pytest.mark.parametrize("missing", ["objective", "constraint"])
def test_a_hessian_that_is_left_out_is_estimated_beside_the_other(missing, estimate):
    call, best = planted(1)
    if missing == "objective":
        call["hess"] = estimate
    else:
        call["constraints"].hess = estimate
    result = lincon.minimize(**call)
    assert result.success
    assert np.allclose(result.x, best, atol=1e-5)
    assert (result.nhev > 0, result.constr_nhev[0] > 0) == (missing != "objective", missing == "objective")


@pytest.mark.parametrize("limits", ["equal", "upper"])
@pytest.mark.parametrize("factor", [-1, 0, 1e-6, 1e3, 1e12, 1e300, np.nan])
def test_a_wrong_hessian_of_a_constraint_does_not_cost_the_verdict(factor, limits):
    call, best = planted(2, limits, lambda hessian: factor * hessian)
    result = lincon.minimize(**call)
    assert result.success
    assert np.allclose(result.x, best, atol=1e-3)
    assert result.nfev < 100
