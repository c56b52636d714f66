"""`result.hess_inv`, against direct inverses on the null space of the active constraints."""

import copy
import operator
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special, stats
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lincon

N = 5


def on_face(hessian, normals):
    face = null_space(np.atleast_2d(normals))
    return face @ np.linalg.solve(face.T @ hessian @ face, face.T)


def planted(seed, unit=1.0):
    """Return a quadratic program with an active bound and a repeated active row, and its inverse Hessian."""
    rng, unit = np.random.default_rng(seed), np.broadcast_to(unit, N)
    root, row = rng.normal(size=(3 * N, N)), rng.normal(size=N)
    hessian, best, slope = root.T @ root, np.r_[0, rng.uniform(1, 2, N - 1)], 5 * (row + np.eye(N)[0])
    call = {
        "fun": lambda x: 1 + (slope + 0.5 * hessian @ (x / unit - best)) @ (x / unit - best),
        "x0": rng.uniform(1, 2, N) * unit,
        "jac": lambda x: (slope + hessian @ (x / unit - best)) / unit,
        "hess": lambda x: hessian / np.outer(unit, unit),
        "bounds": Bounds(0, np.inf),
        "constraints": LinearConstraint(np.array([row, row, np.ones(N)]) / unit, [row @ best] * 2 + [-9]),
    }
    return call, on_face(hessian, [row, np.eye(N)[0]])


def error(estimate, truth):
    return np.linalg.norm(np.asarray(estimate) - truth) / np.linalg.norm(truth)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_with_a_hessian_it_is_exact_on_the_face_in_any_units(seed):
    unit = 10 ** np.random.default_rng(seed).uniform(-4, 4, N)
    call, truth = planted(seed, unit)
    assert error(lincon.minimize(**call).hess_inv.todense() / np.outer(unit, unit), truth) < 1e-8


@pytest.mark.parametrize(
    ("method", "left_out"), [("auto", ["hess"]), ("auto", ["hess", "jac"]), ("luksan", ["hess"])]
)
@pytest.mark.parametrize("seed", range(3))
def test_without_one_it_is_measured_by_feasible_differences(method, left_out, seed):
    call, truth = planted(seed)
    row = call["constraints"]

    def fun(x):
        assert (x >= 0).all()
        assert (row.A @ x >= row.lb - 1e-8).all()
        return call["fun"](x)

    result = lincon.minimize(**call | dict.fromkeys(left_out) | {"fun": fun}, method=method)
    assert error(result.hess_inv, truth) < 1e-4


@pytest.mark.parametrize(("mean", "spread"), [(50, 9), (1.7e9, 60), (3e-12, 1e-13)])
@pytest.mark.parametrize("away", [0, 2])
def test_a_normal_likelihood_in_raw_units_even_from_the_answer(mean, spread, away):
    data = mean + spread * np.random.default_rng(0).normal(size=300)
    start = [data.mean() + away * spread, data.std() + away * spread]
    with np.errstate(all="ignore"):
        result = lincon.minimize(lambda p: -stats.norm.logpdf(data, *p).sum(), start)
    np.testing.assert_allclose(result.hess_inv.diagonal(), data.var() / np.array([300, 600]), rtol=0.01)


def logistic(columns):
    outcomes = np.random.default_rng(1).random(len(columns)) < 0.4
    return lambda b: np.sum(np.logaddexp(0, columns @ b) - outcomes * (columns @ b))


def test_strongly_correlated_variables_keep_their_digits():
    columns = np.column_stack([np.ones(200), np.linspace(1990, 2020, 200)])
    result = lincon.minimize(logistic(columns), [0, 0])
    chances = special.expit(columns @ result.x)
    truth = np.linalg.inv(columns.T * chances * (1 - chances) @ columns)
    np.testing.assert_allclose(result.hess_inv.todense(), truth, rtol=1e-3)


def test_a_direction_without_curvature_gives_inf_and_spares_the_others():
    group = np.arange(200) % 2
    columns = np.column_stack([np.sin(np.arange(200)), np.ones(200), group, 1 - group])
    variances = lincon.minimize(logistic(columns), np.zeros(4)).hess_inv.diagonal()
    assert np.isinf(variances[1:]).all()
    assert variances[0] == pytest.approx(
        lincon.minimize(logistic(columns[:, :3]), np.zeros(3)).hess_inv[0, 0], 1e-3
    )


def test_it_is_measured_once_and_not_by_printing():
    calls = []
    result = lincon.minimize(lambda x: calls.append(1) or np.cosh(x).sum(), [1, 2])
    assert str(result)
    assert repr(dict(result))
    assert len(calls) == result.nfev
    assert np.allclose(result.hess_inv, np.eye(2), atol=1e-4)
    measured = len(calls)
    assert np.allclose(pickle.loads(pickle.dumps(result.hess_inv)), result.hess_inv)
    assert len(calls) == measured > result.nfev


def test_it_is_nan_once_the_function_is_gone_or_has_changed():
    data = np.array([1.0, 2.0])
    result = lincon.minimize(lambda x: np.sum((x - data) ** 2), [0, 0])
    with pytest.warns(OptimizeWarning, match="before you pickle"):
        assert np.isnan(pickle.loads(pickle.dumps(result)).hess_inv.todense()).all()
    data += 1
    with pytest.warns(OptimizeWarning, match="fun now returns"):
        assert np.isnan(result.hess_inv.todense()).all()


def test_at_a_kink_it_is_nan():
    result = lincon.minimize(lambda x: 1 + abs(x[0]) + x[1] ** 2, [0, 0])
    with pytest.warns(OptimizeWarning, match="kink"):
        assert np.isnan(result.hess_inv.todense()).all()


@pytest.mark.parametrize("method", ["auto", "kwakernaak-strijbos"])
def test_under_a_nonlinear_constraint_it_is_that_of_the_lagrangian(method):
    # The minimum is at (0, -1), where the multiplier lends the circle's curvature of 2 to a linear function.
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    result = lincon.minimize(
        lambda x: 2 * x[1], [0.4, -0.8], jac=lambda x: [0, 2], constraints=circle, method=method
    )
    assert error(result.hess_inv, np.diag([0.5, 0])) < 1e-4


def test_it_serves_as_an_operator_and_as_an_array():
    (call, truth), vector = planted(0), np.arange(N)
    result = lincon.minimize(**call)
    inverse = result.hess_inv
    assert isinstance(inverse, LinearOperator)
    for product in inverse @ vector, vector @ inverse, inverse.dot(vector), inverse.T.matvec(vector):
        assert np.allclose(product, truth @ vector)
    for diagonal in np.diag(inverse), inverse.diagonal(), np.diag(2 * inverse / 4 * np.float64(2)):
        assert np.allclose(diagonal, np.diag(truth))
    for same in pickle.loads(pickle.dumps(inverse)), copy.deepcopy(result).hess_inv, inverse[:, :]:
        assert np.allclose(same, truth)


@pytest.mark.parametrize(
    "use",
    [
        lambda h: -h,
        abs,
        lambda h: h + np.eye(N),
        lambda h: np.eye(N) - h,
        lambda h: 0.5 * (h + h.T) - 1,
        lambda h: h / np.arange(1, N + 1),
        lambda h: np.array(2.0) * h,
        lambda h: np.ones((2, N)) @ h @ np.ones((N, 3)),
        lambda h: [1] * N @ h,
        lambda h: [h[i][i] + h[i, -1] for i in range(len(h))],
        list,
        lambda h: h.copy()[1:3, 1:],
        lambda h: h.tolist(),
        np.isfinite,
        np.abs,
        lambda h: h**2,
        lambda h: 2**h,
        lambda h: np.maximum(h, h.T / 2),
        lambda h: np.multiply(h, np.arange(N)),
        lambda h: np.add.reduce(h, axis=1),
        lambda h: np.matmul(h, np.arange(N)),
        lambda h: operator.iadd(np.ones((N, N)), h),
        lambda h: [h > 1e-3, h <= 1e-3, np.ones(N) > h, h == h, h != 7],
        lambda h: [h.sum(), h.max(), np.min(h), h.trace(), h.size, np.mean(h), np.linalg.norm(h)],
        lambda h: h.astype(np.float32).ravel(),
    ],
)
def test_it_does_what_the_array_of_bfgs_does(use):
    call, truth = planted(0)
    assert np.allclose(use(lincon.minimize(**call).hess_inv), use(truth))


def test_powers_and_quotients_go_entry_by_entry():
    hessian = np.array([[2.0, -1.0], [-1.0, 2.0]])
    inverse = lincon.minimize(
        lambda x: 1 + 0.5 * x @ hessian @ x, [1, 2], jac=hessian.dot, hess=lambda x: hessian
    ).hess_inv
    assert np.allclose(inverse**0.5, np.sqrt([[2 / 3, 1 / 3], [1 / 3, 2 / 3]]))
    assert np.allclose(1 / inverse, [[1.5, 3], [3, 1.5]])


def test_with_another_operator_it_makes_an_operator():
    call, truth = planted(0)
    inverse, other = lincon.minimize(**call).hess_inv, np.tri(N)
    for join in operator.add, operator.sub, operator.matmul:
        assert np.allclose(join(inverse, aslinearoperator(other)) @ np.eye(N), join(truth, other))
        assert np.allclose(join(aslinearoperator(other), inverse) @ np.eye(N), join(other, truth))


@pytest.mark.parametrize(
    "change", [lambda h: h.fill(0), lambda h: np.fill_diagonal(h, 0), lambda h: np.negative(h, out=h)]
)
def test_a_change_in_place_is_refused_and_not_lost(change):
    with pytest.raises((TypeError, ValueError), match=r"read-only|NotImplemented"):
        change(lincon.minimize(**planted(0)[0]).hess_inv)


@pytest.mark.parametrize("use", [np.isfinite, abs, lambda h: h**0.5, lambda h: h + 1, lambda h: h.sum()])
def test_work_on_every_entry_is_refused_where_a_dense_method_is(use):
    n = 8000
    with pytest.raises(ValueError, match="max_memory"):
        lincon.minimize(np.sum, np.zeros(n), method="luksan")
    inverse = lincon.minimize(lambda x: x @ x, np.ones(n), jac=lambda x: 2 * x).hess_inv
    with pytest.raises(ValueError, match=r"8000 × 8000.*todense"):
        use(inverse)
    assert np.allclose(np.ones(n) @ (np.float64(4) * -inverse), -2)


def test_a_star_with_an_array_is_refused_since_scipys_methods_disagree_on_it():
    inverse = lincon.minimize(**planted(0)[0]).hess_inv
    for left, right in (inverse, np.ones((N, N))), (np.ones(N), inverse), (inverse, inverse):
        with pytest.raises(TypeError, match=r"hess_inv @ array .* hess_inv.todense\(\) \* array"):
            left * right


@pytest.mark.parametrize("newton", [False, True])
def test_a_large_run_forms_no_dense_matrix_though_one_variable_is_in_every_row(newton):
    n = 4000
    tied = np.arange(1, n // 2)
    rows = sparse.csr_array(sparse.eye_array(n).tocsr()[tied] - sparse.eye_array(n).tocsr()[0 * tied])
    result = lincon.minimize(
        lambda x: np.sum((x - 1) ** 2),
        np.linspace(0, 0.5, n),
        jac=lambda x: 2 * (x - 1),
        hess=(lambda x: 2 * sparse.eye_array(n)) if newton else None,
        constraints=LinearConstraint(rows, 0, 0),
    )
    tracemalloc.start()
    row, entry = result.hess_inv[1], result.hess_inv[0, 1]
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(row, (np.arange(n) < n // 2) / n, atol=1e-8)  # the tied variables move as one
    assert entry == pytest.approx(1 / n)
    assert used < 200 * 8 * n


def test_it_is_zero_at_a_vertex_and_nan_where_nothing_is_known():
    assert not lincon.minimize(np.sum, [1, 1], bounds=Bounds(0, 2)).hess_inv.todense().any()
    with pytest.warns(OptimizeWarning, match="no finite value"):
        assert np.isnan(lincon.minimize(lambda x: np.nan, [1, 1]).hess_inv.todense()).all()


@pytest.mark.parametrize("newton", [False, True])
def test_a_large_one_is_applied_on_its_face_without_a_dense_matrix(newton):
    n = 20_000
    curvatures, free = np.resize([1.0, 2.0, 5.0], n), np.arange(n) >= n // 2
    target = np.where(free, 1.0, -1.0)
    result = lincon.minimize(
        lambda x: curvatures @ np.cosh(x - target),
        np.full(n, 0.5),
        jac=lambda x: curvatures * np.sinh(x - target),
        hess=(lambda x: sparse.diags_array(curvatures * np.cosh(x - target))) if newton else None,
        bounds=Bounds(0, np.inf),
    )
    vector = np.random.default_rng(0).normal(size=n)
    tracemalloc.start()
    product = result.hess_inv @ vector
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(product, free * vector / curvatures, atol=1e-4)
    assert used < 200 * 8 * n


def test_a_curved_valley_of_minima_gives_inf():
    result = lincon.minimize(lambda x: 1 + (x[0] * x[1] - 2) ** 2 + (x[2] - 1) ** 2, [0.3, 0.7, 2])
    np.testing.assert_allclose(result.hess_inv.diagonal(), [np.inf, np.inf, 0.5], rtol=1e-3)


def test_a_bound_that_is_near_only_beside_1_holds_nothing():
    mean = 2e-10
    result = lincon.minimize(
        lambda t: 100 * (np.log(t[0]) + mean / t[0]),
        [mean],
        jac=lambda t: 100 * (1 - mean / t) / t,
        bounds=Bounds(1e-20, np.inf),
    )
    assert result.hess_inv[0, 0] == pytest.approx(mean**2 / 100, rel=1e-3, abs=0)
