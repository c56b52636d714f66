"""A variable that cancels out of f has a slope of rounding, which no step or probe may follow."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import lincon


def naive_logsumexp(scores):
    with np.errstate(over="ignore", divide="ignore"):
        return np.log(np.exp(scores).sum())


@pytest.mark.parametrize("newton", [False, True])
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("normaliser", [naive_logsumexp, logsumexp])
def test_an_entropy_fit_with_a_constant_feature_ends_where_it_fits(normaliser, mixed, newton):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        features = np.column_stack([np.ones(7), rng.normal(size=(7, 2))])
        features = features @ np.linalg.qr(rng.normal(size=(3, 3)))[0] if mixed else features
        means = softmax(rng.normal(size=7)) @ features
        result = fit(features, means, normaliser, newton)
        assert result.success, seed
        assert softmax(features @ result.x) @ features == pytest.approx(means, abs=1e-6)
        assert np.abs(result.x).max() < 10


@pytest.mark.parametrize("seed", range(12))
def test_values_alone_do_not_follow_the_rounding_of_a_constant_feature(seed):
    rng = np.random.default_rng(seed)
    features = np.column_stack([np.ones(7), rng.normal(size=(7, 2))])
    means = softmax(rng.normal(size=7)) @ features
    result = lincon.minimize(lambda x: logsumexp(features @ x) - means @ x, np.zeros(3))
    assert result.success
    assert softmax(features @ result.x) @ features == pytest.approx(means, abs=1e-4)
    assert np.abs(result.x).max() < 10


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [np.square, lambda u: -np.exp(-(u**2)), lambda u: np.log1p(u**2)])
@pytest.mark.parametrize("unit", [1e12, 1e15, 1e20])
def test_values_alone_still_find_a_variable_with_a_huge_unit(unit, shape, precision):
    result = lincon.minimize(lambda x: float(precision(2 + shape(x[0] / unit - 1))), [0.0])
    assert result.success
    assert result.x[0] == pytest.approx(unit, rel=1e-2)


def fit(features, means, normaliser, newton):
    def shares(x):
        return np.exp(features @ x - normaliser(features @ x))

    def hessian(x):
        return features.T @ (shares(x)[:, None] * (features - shares(x) @ features))

    return lincon.minimize(
        lambda x: normaliser(features @ x) - means @ x,
        np.zeros(3),
        jac=lambda x: shares(x) @ features - means,
        hess=hessian if newton else None,
    )


@pytest.mark.parametrize("unit", [1e14, 1e18])
def test_a_true_slope_of_the_same_size_is_followed(unit):
    def misfit(x):
        return np.array([x[0] - 1, x[1] / unit - x[0]])

    result = lincon.minimize(
        lambda x: 1 + misfit(x) @ misfit(x),
        [0, 0],
        jac=lambda x: 2 * misfit(x) @ [[1, 0], [-1, 1 / unit]],
    )
    assert result.success
    assert result.x == pytest.approx([1, unit], rel=1e-3)
