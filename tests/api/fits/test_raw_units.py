"""A fit in raw units, or from a distant origin, gives what it gives in convenient ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from lincon import least_squares

FREQUENCIES = np.geomspace(1e3, 1e9, 40)
SI = np.array([1e6, 1e-12, 1e-12])
ROWS = {
    "sum": ([0, 1, 1], 5, 5),
    "sum below": ([0, 1, 1], 0, 4.9),
    "difference": ([0, -1, 1], 3, 3),
    "ratio": ([0, 4, -1], 0, 0),
    "tie": ([1, -1, 0], 0, 0),
    "tie above": ([0.9, -1, 0], 0, np.inf),
    "tie below": ([1, -0.9, 0], -np.inf, 0),
    "all three": ([1, 1, 1], 6, 6),
    "two rows": ([[1, 1, 1], [2, 3, -1]], [6, 1], [6, 1]),
}
BOUNDS = {"positive": (0.0, np.inf), "box": (0.04, 15.0)}


def impedance(parameters):
    """Return its logarithm for a circuit, given in MΩ and pF."""
    resistance, parallel, series = parameters * SI
    rate = 1j * FREQUENCIES
    return np.log(np.abs(resistance / (1 + rate * resistance * parallel) + 1 / (rate * series)))


def worst_violation(calls, matrix, low, high):
    """Return the most by which a call misses a row, as a share of that row's own terms."""
    values = calls @ matrix.T
    terms = np.abs(calls) @ np.abs(matrix.T) + np.minimum(np.abs(low), np.abs(high))
    return (np.maximum(low - values, values - high) / terms).max()


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("row", ROWS)
def test_rows_among_ohms_and_farads(row, bounds):
    data = impedance(np.array([1, 1, 4])) + 0.01 * np.random.default_rng(1).normal(size=40)
    matrix, low, high = ROWS[row]
    matrix = np.atleast_2d(matrix)
    lower, upper = BOUNDS[bounds]
    start = np.array([1.1, 1.1, 3.9])
    calls = []

    def fit(units):
        def residuals(x):
            calls.append(x / units)
            return impedance(x / units) - data

        rows = LinearConstraint(matrix / units, low, high)
        return least_squares(
            residuals, start * units, bounds=(lower * units, upper * units), constraints=rows
        )

    convenient = fit(np.ones(3))
    raw = fit(SI)
    assert worst_violation(np.array(calls), matrix, low, high) <= 1e-9
    assert raw.success
    assert raw.cost == pytest.approx(convenient.cost, rel=1e-7)
    assert_allclose(raw.covariance.diagonal() / SI**2, convenient.covariance.diagonal(), rtol=1e-2)
    assert raw.dof == convenient.dof
    assert list(map(str, raw.active)) == list(map(str, convenient.active))


def test_a_start_is_moved_onto_a_row_that_ties_joules_to_a_prefactor():
    """The start is clipped to a corner of the box, from which only the large variable can reach the row."""
    thermal = 1.38e-23 * np.linspace(300, 500, 20)
    truth = np.array([2000, 4e-20])
    matrix = np.array([[1, -1]]) / truth
    calls = []

    def residuals(x):
        calls.append(x.copy())
        return x[0] * np.exp(-x[1] / thermal) - truth[0] * np.exp(-truth[1] / thermal)

    bounds = [60, 1.5e-21], [3e4, 5e-19]
    result = least_squares(
        residuals, [60, 1.5e-21], bounds=bounds, constraints=LinearConstraint(matrix, 0, 0)
    )
    assert worst_violation(np.array(calls), matrix, 0, 0) <= 1e-9
    assert result.success


@pytest.mark.parametrize(("origin", "span"), [(2460000.0, 0.1), (1.7e9, 60.0)])
def test_errors_in_distant_times(origin, span):
    """Each time has a straight residual, beside which a step over the whole transition looks straight too."""
    rng = np.random.default_rng(1)
    times = np.linspace(0, span, 15)
    observed = times + span / 100 * rng.normal(size=times.size)
    data = 2 * np.tanh((times - span / 2) / (span / 8)) + 0.05 * rng.normal(size=times.size)

    def fit(zero):
        def residuals(z):
            model = z[0] * np.tanh((z[3:] - z[1]) / z[2])
            return np.r_[(model - data) / 0.05, (z[3:] - (zero + observed)) / (span / 100)]

        return least_squares(residuals, np.r_[1, zero + 0.45 * span, span / 6, zero + observed])

    near = fit(0.0)
    distant = fit(origin)
    assert distant.success
    assert distant.cost == pytest.approx(near.cost, rel=1e-4)
    assert_allclose(distant.covariance.diagonal(), near.covariance.diagonal(), rtol=2e-2)
