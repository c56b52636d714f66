"""Fits with a sparse Jacobian, judged by dense formulas."""

import collections
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import LinearConstraint

from lincon import Status, curve_fit, intervals, least_squares

T = np.linspace(0, 5, 20)


class Decays:
    """Curves `a exp(−k t) + b` with one rate k."""

    def __init__(self, count=100):
        rng = np.random.default_rng(0)
        self.count = count
        self.data = (
            rng.uniform(1, 3, (count, 1)) * np.exp(-0.8 * T) + 0.5 + 0.03 * rng.normal(size=(count, T.size))
        )
        self.start = np.ones(2 * count + 1)
        self.pattern = self.jacobian(self.start) != 0
        self.points = []

    def residuals(self, p):
        self.points.append(p)
        a, b = p[1:].reshape(2, -1, 1)
        return (a * np.exp(-p[0] * T) + b - self.data).ravel()

    def jacobian(self, p):
        decay = np.exp(-p[0] * T)
        rate = (-p[1 : self.count + 1, None] * T * decay).reshape(-1, 1)
        own = [sparse.kron(sparse.eye_array(self.count), column[:, None]) for column in (decay, 1 + 0 * T)]
        return sparse.csr_array(sparse.hstack([rate, *own]))


@pytest.mark.parametrize("count", [10, 100])
@pytest.mark.parametrize("given", ["pattern", "jacobian"])
def test_the_fit_and_its_covariance_are_those_of_the_normal_equations(count, given):
    fit = Decays(count)
    how = {"jac_sparsity": fit.pattern} if given == "pattern" else {"jac": fit.jacobian}
    result = least_squares(fit.residuals, fit.start, **how)
    assert result.success
    assert result.nfev < 200
    jacobian = fit.jacobian(result.x).toarray()
    assert np.abs(np.linalg.lstsq(jacobian, result.fun, rcond=None)[0]).max() < 1e-5
    assert result.dof == fit.data.size - fit.start.size
    expected = np.linalg.inv(jacobian.T @ jacobian) * 2 * result.cost / result.dof
    np.testing.assert_allclose(result.covariance, expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_under_constraints_and_a_loss_it_agrees_with_the_dense_fit(loss):
    fit = Decays()
    tied = np.zeros(fit.start.size)
    tied[[1, 2]] = 1, -1
    upper = np.where(np.arange(fit.start.size) > fit.count, 0.5, np.inf)
    given = {"bounds": (0, upper), "constraints": LinearConstraint(tied, 0, 0)}
    given |= {} if loss == "linear" else {"loss": loss, "f_scale": 0.05}
    result = least_squares(fit.residuals, fit.start, jac_sparsity=fit.pattern, **given)
    points = np.array(fit.points)
    assert (points <= upper).all()
    np.testing.assert_allclose(points[:, 1], points[:, 2], rtol=2e-9)
    dense = least_squares(fit.residuals, result.x, lambda p: fit.jacobian(p).toarray(), **given)
    assert (result.success, result.solver.name) == (True, "interior")
    assert result.cost == pytest.approx(dense.cost, rel=1e-6)
    np.testing.assert_allclose(result.covariance.diagonal(), dense.covariance.diagonal(), rtol=1e-2)


@pytest.mark.parametrize("copies", [1, 30])
def test_parameters_that_only_count_together_are_undetermined_and_the_others_are_not(copies):
    fit = Decays()
    n = fit.start.size
    merged = sparse.hstack([sparse.eye_array(n), sparse.eye_array(n, copies, k=copies - n)], format="csr")
    result = least_squares(
        lambda p: fit.residuals(merged @ p), np.ones(n + copies), jac_sparsity=fit.pattern @ merged
    )
    assert (result.success, result.dof) == (True, fit.data.size - n)
    assert np.isinf(result.covariance.diagonal()).nonzero()[0].tolist() == list(range(n - copies, n + copies))


def test_redundant_equalities_count_by_their_rank():
    fit = Decays()
    offsets = np.eye(fit.start.size)[-10:]
    first, second = np.triu_indices(10, 1)
    alike = LinearConstraint(offsets[first] - offsets[second], 0, 0)
    result = least_squares(fit.residuals, fit.start, fit.jacobian, constraints=alike)
    assert (result.success, result.dof) == (True, fit.data.size - fit.start.size + 9)


def test_the_origin_of_time_changes_no_error_bar():
    def errors(origin):
        rng = np.random.default_rng(0)
        true = np.linspace(0, 600, 300)
        t = origin + true + 6 * rng.normal(size=300)
        y = 2 * np.tanh((true - 300) / 75) + 0.05 * rng.normal(size=300)
        own = sparse.eye_array(300)
        result = least_squares(
            lambda z: np.append((z[0] * np.tanh((z[3:] - z[1]) / z[2]) - y) / 0.05, (z[3:] - t) / 6),
            np.append([1, origin + 240, 120], t),
            jac_sparsity=sparse.block_array([[np.ones((300, 3)), own], [None, own]]),
        )
        assert result.success
        return np.sqrt(result.covariance.diagonal())

    np.testing.assert_allclose(errors(1.7e9), errors(0), rtol=1e-3)


def test_a_model_in_single_precision_ends_soon():
    fit = Decays()
    result = least_squares(
        lambda p: np.float32(fit.residuals(np.float32(p))), fit.start, jac_sparsity=fit.pattern
    )
    assert result.success
    assert result.nit < 30
    assert result.cost == pytest.approx(least_squares(fit.residuals, fit.start, fit.jacobian).cost, rel=1e-4)


def test_a_thousand_curves_need_no_dense_matrix_and_their_result_pickles():
    fit = Decays(1000)
    tracemalloc.start()
    try:
        result = least_squares(fit.residuals, fit.start, jac_sparsity=fit.pattern)
        variance = result.covariance[0, 0]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sparse.issparse(result.jac)
    assert peak < 8 * fit.start.size**2
    assert abs(result.x[0] - 0.8) < 4 * np.sqrt(variance)
    assert pickle.loads(pickle.dumps(result)).covariance[0, 0] == pytest.approx(variance)


@pytest.mark.parametrize("count", [10, 100])
def test_a_pattern_that_misses_entries_gives_no_success(count):
    fit = Decays(count)
    pattern = fit.pattern.tolil()
    pattern[: T.size, 0] = False
    assert least_squares(fit.residuals, fit.start, jac_sparsity=pattern).verdict is Status.WRONG_GRADIENT


def test_a_pattern_of_another_shape_is_refused():
    fit = Decays(10)
    with pytest.raises(ValueError, match=r"jac_sparsity has the shape \(21, 200\)"):
        least_squares(fit.residuals, fit.start, jac_sparsity=fit.pattern.T)


def test_a_shift_that_is_all_but_zero_keeps_its_effect_on_a_large_sum():
    t = np.linspace(640, 680, 30)
    y = 2 * t + np.cos(t)
    pattern = np.block([[np.ones((30, 1)), np.eye(30)], [np.zeros((30, 1)), np.eye(30)]])
    result = least_squares(
        lambda z: np.append(z[0] * (t + z[1:]) - y, 5 * z[1:]),
        np.append(2, np.full(30, 1e-17)),
        jac_sparsity=pattern,
    )
    assert result.success
    np.testing.assert_allclose(result.jac.toarray()[:30, 1:], result.x[0] * np.eye(30), rtol=1e-5)


@pytest.mark.parametrize("given", ["pattern", "jacobian"])
@pytest.mark.parametrize("errors", ["each", "in pairs of curves", "all correlated"])
def test_curve_fit_omits_and_whitens_the_rows_of_a_sparse_jacobian(errors, given):
    fit = Decays(60)
    y = fit.data.ravel().copy()
    y[::50] = np.nan
    kept = np.isfinite(y)
    rows = np.arange(y.size)
    covariance = np.diag(1.0 + rows % 3)
    if errors != "each":
        covariance = 0.6 ** np.abs(rows[:, None] - rows)
    if errors == "in pairs of curves":
        covariance *= rows[:, None] // (2 * T.size) == rows // (2 * T.size)

    def model(rows, *p):
        return (fit.residuals(np.array(p)) + fit.data.ravel())[rows.astype(int)]

    def jacobian(rows, *p):
        return fit.jacobian(np.array(p))[rows.astype(int)]

    how = {"jac_sparsity": fit.pattern} if given == "pattern" else {"jac": jacobian}
    sigma = np.sqrt(covariance.diagonal()) if errors == "each" else covariance
    p, found = curve_fit(model, rows, y, fit.start, sigma, absolute_sigma=True, nan_policy="omit", **how)

    matrix = fit.jacobian(p).toarray()[kept]
    weighted = np.linalg.solve(covariance[np.ix_(kept, kept)], matrix)
    exact = np.linalg.inv(matrix.T @ weighted)
    assert np.abs(exact @ (fit.residuals(p)[kept] @ weighted)).max() < 1e-5  # the Gauss-Newton step
    np.testing.assert_allclose(found.diagonal(), exact.diagonal(), rtol=1e-3)


@pytest.mark.parametrize("given", ["pattern", "jacobian"])
def test_the_intervals_of_a_large_fit_form_no_dense_matrix(given):
    fit = Decays(600)
    how = {"jac_sparsity": fit.pattern} if given == "pattern" else {"jac": fit.jacobian}
    fit.points = collections.deque(maxlen=0)  # a record of the calls would count as memory
    result = least_squares(fit.residuals, fit.start, **how)
    tracemalloc.start()
    found = intervals(result, lambda p: [p[0], p[1] + p[2]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * result.jac.shape[0] * result.x.size / 4

    gradients = np.zeros((2, result.x.size))
    gradients[[0, 1, 1], [0, 1, 2]] = 1
    matrix = fit.jacobian(result.x)
    variances = np.diag(gradients @ np.linalg.solve((matrix.T @ matrix).toarray(), gradients.T))
    half = stats.t.ppf(0.975, result.dof) * np.sqrt(variances * 2 * result.cost / result.dof)
    np.testing.assert_allclose(np.ptp(found, axis=1) / 2, half, rtol=1e-2)
    if given == "pattern":
        with pytest.raises(ValueError, match="sparse jac"):
            intervals(result, np.sum)


@pytest.mark.parametrize("long_rows", [1, 20, 1500])
def test_error_bars_are_right_where_only_long_rows_determine_a_direction(long_rows):
    n = 300
    rng = np.random.default_rng(long_rows)
    differences = sparse.eye(n - 1, n) - sparse.eye(n - 1, n, k=1)  # these leave the common level open
    matrix = sparse.csr_array(sparse.vstack([differences] * 3 + [rng.uniform(size=(long_rows, n))]))
    data = rng.normal(size=matrix.shape[0])
    result = least_squares(lambda x: matrix @ x - data, np.zeros(n), jac=lambda x: matrix, method="interior")
    exact = np.linalg.inv((matrix.T @ matrix).toarray()) * 2 * result.cost / (data.size - n)
    np.testing.assert_allclose(result.covariance.diagonal(), exact.diagonal(), rtol=1e-3)


@pytest.mark.parametrize("first_height", [0, 1])
@pytest.mark.parametrize(("width", "height", "date"), [(1e-9, 0.1, 0), (1e3, 1e-12, 0), (1e3, 10, 1e9)])
def test_many_peaks_with_bounds_are_fitted_in_any_units(width, height, date, first_height):
    count = 150
    rng = np.random.default_rng(0)
    t = date + width * np.linspace(-3, 3, 15)
    heights = height * rng.uniform(1, 2, count)
    places = date + width * rng.uniform(-0.5, 0.5, count)

    def model(p):
        return (p[1 : count + 1, None] * np.exp(-(((t - p[count + 1 :, None]) / p[0]) ** 2) / 2)).ravel()

    truth = np.r_[width, heights, places]
    data = model(truth) + 0.02 * height * rng.normal(size=count * t.size)
    own = sparse.kron(sparse.eye(count), np.ones((t.size, 1)))
    result = least_squares(
        lambda p: model(p) - data,
        np.r_[1.3 * width, np.full(count, first_height * height), np.full(count, date)],
        bounds=(np.r_[width / 10, np.zeros(count), np.full(count, date - 2 * width)], np.inf),
        jac_sparsity=sparse.hstack([np.ones((data.size, 1)), own, own]),
    )
    assert result.success
    scores = (result.x - truth) / np.sqrt(result.covariance.diagonal())
    assert 0.8 < scores.std() < 1.2
