import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import Bounds, LinearConstraint

import lincon
from lincon.bench.multistart import multistart


def waves(x, tilt=0.1):
    return np.sum(np.cos(np.pi * x) + tilt * x)


def starts_of(x0, count, **keywords):
    """Return the drawn starts. A constant objective makes the runs themselves cheap."""
    return multistart(lambda x: 0.0, x0, jac=np.zeros_like, starts=count + 1, **keywords).starts[1:]


def test_finds_the_minimum_that_one_run_misses_and_counts_every_call():
    calls = []
    fun = lambda x, tilt: calls.append(x) or waves(x, tilt)  # noqa: E731
    grid = np.linspace(0, 8, 80_001)
    lowest = (np.cos(np.pi * grid) + 0.1 * grid).min()
    result = multistart(fun, [7.0], args=(0.1,), bounds=[(0, 8)])
    assert result.success
    assert result.fun == pytest.approx(lowest, abs=1e-7)
    assert result.runs[0].fun > lowest + 0.5
    assert (result.nfev, len(result.runs), result.starts.shape) == (len(calls), 20, (20, 1))
    assert all(0 <= x[0] <= 8 for x in calls)


def test_a_seed_fixes_the_starts_and_more_starts_extend_them():
    triangle = {"bounds": Bounds(0, np.inf), "constraints": LinearConstraint([[1, 1]], ub=1)}
    assert np.array_equal(starts_of([0, 0], 3, **triangle), starts_of([0, 0], 5, **triangle)[:3])
    assert not np.isin(starts_of([0, 0], 3, seed=1, **triangle), starts_of([0, 0], 3, **triangle)).any()


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[1, 1, 1, 1]], 1, 1),
        LinearConstraint(sparse.csr_array([[1.0, 1, 1, 1], [-2, -2, -2, -2]]), ub=[1, -2]),
        {"type": "eq", "fun": lambda x: x.sum() - 1},
    ],
    ids=["equality", "hidden equality", "function"],
)
def test_starts_are_uniform_on_a_simplex_in_a_huge_box(constraints):
    starts = starts_of([5, 0, 0, 0], 120, bounds=Bounds(0, 1e4), constraints=constraints)
    assert starts.min() > 0
    assert np.allclose(starts.sum(axis=1), 1, rtol=0, atol=1e-9)
    assert all(stats.kstest(column, stats.beta(1, 3).cdf).pvalue > 1e-3 for column in starts.T)


def test_radius_limits_the_starts():
    assert np.abs(starts_of([0, 0], 40, radius=[1, 100])).max(axis=0) == pytest.approx([1, 100], rel=0.2)
    assert np.abs(starts_of([0, 30], 40) - [0, 30]).max(axis=0) == pytest.approx([10, 300], rel=0.2)


def test_a_feasible_set_of_one_point():
    starts = starts_of([3, 3], 2, bounds=Bounds(0, 1), constraints=LinearConstraint([[1, 1]], lb=2))
    assert np.allclose(starts, 1)


def test_an_infeasible_problem_is_reported_without_a_call():
    result = multistart(pytest.fail, [0.0], bounds=[(0, 1)], constraints=LinearConstraint([[1]], lb=2))
    assert (result.status, len(result.runs)) == (lincon.Status.INFEASIBLE, 1)


def test_a_local_success_does_not_hide_an_unbounded_run():
    result = multistart(lambda x: x[0] ** 3 - 3 * x[0], [1.0], jac=lambda x: 3 * x**2 - 3, starts=8)
    assert result.runs[0].success
    assert result.status == lincon.Status.UNBOUNDED


@pytest.mark.parametrize(
    "bad", [{"starts": 0}, {"starts": 2.5}, {"seed": None}, {"radius": -1}, {"radius": [1, 2]}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        multistart(waves, [0.0], **bad)
