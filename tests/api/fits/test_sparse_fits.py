"""Fits with a sparse Jacobian, judged by dense formulas."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from lincon import Status, least_squares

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


def test_parameters_that_only_count_together_are_undetermined_and_the_others_are_not():
    fit = Decays()
    jacobian = fit.jacobian(fit.start)
    pattern = sparse.hstack([jacobian, jacobian[:, [-1]]])
    result = least_squares(
        lambda p: fit.residuals(np.append(p[:-2], p[-2] + p[-1])),
        np.append(fit.start, 1),
        jac_sparsity=pattern,
    )
    assert result.success
    assert np.isinf(result.covariance.diagonal()).nonzero()[0].tolist() == [200, 201]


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
    pattern[: fit.data.size // 2, 0] = False
    assert least_squares(fit.residuals, fit.start, jac_sparsity=pattern).verdict is Status.WRONG_GRADIENT


def test_a_pattern_of_another_shape_is_refused():
    fit = Decays(10)
    with pytest.raises(ValueError, match=r"jac_sparsity has the shape \(21, 200\)"):
        least_squares(fit.residuals, fit.start, jac_sparsity=fit.pattern.T)
