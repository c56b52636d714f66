"""`lincon.root`."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from lincon import Status, root
from lincon.strategies import BarnesCyclic


def tridiagonal(x):
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def tridiagonal_jacobian(x):
    return np.diag(3 - 4 * x) - np.eye(x.size, k=-1) - 2 * np.eye(x.size, k=1)


def almost_linear(x):
    return np.append((x + x.sum() - x.size - 1)[:-1], x.prod() - 1)


START = -np.ones(8)


@pytest.mark.parametrize(
    "method",
    ["barnes-cyclic", BarnesCyclic(form="printed"), "broyden", "powell-symmetric", "sr1", "bfgs", "luksan"],
    ids=str,
)
def test_any_update_agrees_with_scipy(method):
    result = root(tridiagonal, START, method=method)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.success
    assert_allclose(result.x, scipy.optimize.root(tridiagonal, START, tol=1e-13).x, atol=1e-8)
    assert_allclose(result.fun, tridiagonal(result.x))


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-12, 10]),
        (almost_linear, np.full(10, 0.5)),
        (
            lambda x: [x[0] + 10 * x[1], x[2] - x[3], (x[1] - 2 * x[2]) ** 2, (x[0] - x[3]) ** 2],
            [3, -1, 0, 1],
        ),
        (lambda x: np.log(x) if x[0] > 0 else [np.nan], 50),
        (np.arctan, 100),
        (lambda x: x - 1, 1e-12),
        (lambda x: x / 1e9 - 1, 1),
        (lambda x: x - 1, 1),
    ],
    ids=[
        "valley",
        "nearly singular start",
        "singular root",
        "NaN",
        "flat",
        "tiny start",
        "far root",
        "at the root",
    ],
)
def test_hard_systems(fun, x0):
    result = root(fun, x0)
    assert result.success
    assert_allclose(fun(result.x), 0, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-14, 1e14, np.logspace(-8, 8, 8)])
def test_units_of_the_equations_do_not_matter(unit):
    result = root(lambda x: unit * tridiagonal(x), START)
    assert result.success
    assert_allclose(tridiagonal(result.x), 0, atol=1e-8)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x * x + 1,
        lambda x: 1e-20 * (x * x + 1),
        np.exp,
        lambda x: np.where(x > 0.3, 1, -1) + x / 10,
        lambda x: 1 + 0 * x,
    ],
    ids=["no root", "no root, small values", "root at infinity", "jump", "constant"],
)
def test_no_success_without_a_root(fun):
    result = root(fun, 1.0)
    assert not result.success
    assert result.status in (Status.STALLED, Status.MAX_ITERATIONS)


def test_a_wrong_jacobian_gives_no_false_success():
    result = root(lambda x: x - 5, 1.0, jac=lambda x: [[1e14]])
    assert result.success == (abs(result.x[0] - 5) < 1e-8)


def test_jacobian_args_and_counts():
    calls = []

    def paired(x, shift):
        calls.append(x)
        return tridiagonal(x) - shift, tridiagonal_jacobian(x)

    together = root(paired, START, args=0.1, jac=True)
    assert together.nfev == len(calls)
    apart = root(
        lambda x, shift: paired(x, shift)[0], START, args=(0.1,), jac=lambda x, _: tridiagonal_jacobian(x)
    )
    assert_allclose(tridiagonal(together.x), 0.1, atol=1e-8)
    assert_allclose(apart.x, together.x)
    assert 1 <= apart.njev < apart.nit


def test_budgets_tolerance_and_cap():
    assert (result := root(tridiagonal, START, options={"maxiter": 2})).status is Status.MAX_ITERATIONS
    assert result.nit == 2
    assert (result := root(tridiagonal, START, options={"maxfev": 11})).status is Status.MAX_EVALUATIONS
    assert result.nfev == 11
    assert root(tridiagonal, START, tol=1e-3).nit < root(tridiagonal, START).nit
    points = [START]
    assert root(tridiagonal, START, callback=lambda x, _: points.append(x), options={"cap": 0.05}).success
    assert np.abs(np.diff(points, axis=0)).max() == pytest.approx(0.05)


def stop(*_):
    raise StopIteration


def test_stop_iteration_ends_the_run_only_from_the_callback():
    result = root(tridiagonal, START, callback=stop)
    assert (result.status, result.nit) == (Status.CALLBACK, 1)
    with pytest.raises(StopIteration):
        root(lambda x: stop() if x[0] > 2 else x - 3, 1.0)


def test_undefined_start():
    assert root(lambda x: x * np.nan, 1.0).status is Status.UNDEFINED


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fun": lambda x: x[:2]}, "2 values for 8 variables.*least_squares"),
        ({"fun": 3}, "cannot be called"),
        ({"method": "hybrid"}, "barnes-cyclic"),
        ({"method": BarnesCyclic}, "instance"),
        ({"jac": "cs"}, "Use a function"),
        ({"jac": True}, "the pair"),
        ({"jac": lambda x: x}, "shape"),
        ({"tol": -1}, "at least 0"),
        ({"callback": 1}, "cannot be called"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        root(**{"fun": tridiagonal, "x0": START} | arguments)


def test_a_misspelt_option_gets_a_warning():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="Did you mean 'maxiter'"):
        root(tridiagonal, START, options={"maxitre": 3})


@pytest.mark.parametrize("method", ["hybr", "lm", "broyden1", "krylov", "DF-SANE"])
def test_scipys_names_mean_the_default(method):
    result = root(lambda x: x**3 - 8, [1.0], method=method, options={"maxfev": 0, "xtol": 1e-12})
    assert result.verdict is Status.SUCCESS
    assert result.x == pytest.approx([2])


def test_col_deriv_transposes_the_jacobian():
    matrix = np.array([[1.0, 5], [0, 2]])
    result = root(lambda x: matrix @ x - 1, [0, 0], jac=lambda x: matrix.T, options={"col_deriv": 1})
    assert result.nit == 1
    assert matrix @ result.x == pytest.approx([1, 1])


def test_fatol_is_a_residual_that_will_do():
    loose = root(lambda x: x**3 - 8, [1.0], method="krylov", options={"fatol": 0.01})
    assert loose.success
    assert 1e-9 < abs(loose.fun[0]) < 0.01


def test_the_methods_that_take_any_shape_keep_it():
    target = np.arange(6.0).reshape(2, 3)
    assert root(lambda x: x - target, np.ones((2, 3)), method="krylov").x == pytest.approx(target)


def test_lm_fits_more_equations_than_variables():
    assert root(lambda x: x[0] - np.array([1, 2, 6]), [0], method="lm").x == pytest.approx([3])


def test_a_residual_at_a_unix_time_is_not_excused_by_the_size_of_x():
    assert not root(lambda t: (t - 1.7e9) ** 2 + 0.01, 1.7e9 + 1).success
    found = root(lambda t: np.tanh((t - 1.7e9) / 60) - 0.5, 1.7e9 + 1)
    assert found.success
    assert abs(found.fun[0]) < 1e-6


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("unit", [1e-20, 1e-12, 1e-6, 1e6])
def test_a_root_is_found_to_its_own_digits_beside_one_of_zero(unit, start):
    def equations(x):
        return [(x[0] / unit) ** 3 + x[0] / unit - 10 + x[1], x[1] + x[1] ** 3]

    result = root(equations, [start, start])
    assert result.success
    np.testing.assert_allclose(result.x / [unit, 1], [2, 0], atol=1e-7)


def test_a_root_near_zero_is_not_taken_for_a_double_one_at_zero():
    result = root(lambda h: h * h - 1e-10 * h - 1e-20, [1])
    assert result.success
    assert result.x[0] == pytest.approx(1e-10 * (1 + 5**0.5) / 2, rel=1e-6, abs=0)


def test_a_root_of_zero_passes_with_the_rounding_of_other_terms():
    result = root(lambda x: np.sin(x + np.pi) - 2 * x, [0.5])
    assert result.success
    assert abs(result.x[0]) < 1e-12
