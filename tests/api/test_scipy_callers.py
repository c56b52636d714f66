"""What packages that are written for SciPy's `minimize` pass, and read back."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import BFGS, SR1, LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen, rosen_der

import lincon


def bowl(x):
    return 1 + np.sum((x - [2, 4]) ** 2)


@pytest.mark.parametrize("options", [{}, {"maxfev": 1}])
def test_the_value_is_a_numpy_scalar(options):
    result = lincon.minimize(bowl, [0, 0], options=options)
    assert result.fun.item() == bowl(result.x)


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda x, *caps: caps[0] - x.sum(), np.array([4.0, 1.0])),
        (lambda x, *caps: caps[0] - x.sum(), pd.Series([4.0, 1.0])),
        (lambda x, cap, weight=7: cap - weight * x.sum(), range(4, 0, -3)),
        (lambda x, cap, weight: cap - weight * x.sum(), iter([4.0, 1.0])),
        (lambda x, weights: 4 - weights @ x, np.ones(2)),
        (lambda x, cap: cap - x.sum(), np.array(4.0)),
        (lambda x, cap: cap - x.sum(), 4),
    ],
)
def test_the_arguments_of_a_dict_are_unpacked_unless_the_function_takes_them_whole(fun, args):
    result = lincon.minimize(
        bowl, [0, 0], constraints={"type": "ineq", "fun": fun, "args": args, "name": "cap"}
    )
    assert result.success
    assert np.allclose(result.x, [1, 3])


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, np.array([1.0])), (np.array([[5]]), np.inf)],
        [(np.array([-9.0]), [1]), (np.float32(5), np.array([None]))],
        [(pd.Series([0.0]), pd.Series([1.0], index=["a"])), (np.array(5), None)],
        np.array([[[0.0], [1.0]], [[5.0], [9.0]]]),
    ],
)
def test_bounds_may_mix_arrays_of_one_element_numbers_and_none(bounds):
    assert lincon.minimize(bowl, [0, 0], bounds=bounds).x.tolist() == [1, 5]


def test_a_bound_of_several_numbers_is_refused():
    with pytest.raises(ValueError, match="Entry 1 of bounds has 2 numbers"):
        lincon.minimize(bowl, [0, 0], bounds=[(0, 1), (np.zeros(2), 1)])


def sloping(x):
    """Its minimum is 5, at 0, and it has a long tail of small gains."""
    return 5 + np.sum(np.arange(1, 9) ** 2 * (x**4 + 1e-3 * x**2))


def sloping_gradient(x):
    return np.arange(1, 9) ** 2 * (4 * x**3 + 2e-3 * x)


@pytest.mark.parametrize("jac", [None, sloping_gradient])
@pytest.mark.parametrize("name", ["ftol", "fatol", "gtol"])
def test_a_loose_tolerance_saves_evaluations_and_is_kept(name, jac):
    loose, full = (lincon.minimize(sloping, np.ones(8), jac=jac, options=o) for o in ({name: 1e-2}, {}))
    assert loose.success
    assert loose.fun - 5 <= 1e-2
    assert loose.nfev < full.nfev


@pytest.mark.parametrize("method", ["auto", "luksan", "buckley"])
@pytest.mark.parametrize("name", ["ftol", "gtol"])
@pytest.mark.parametrize(("height", "unit"), [(1e-12, 1), (1, 1e7), (1e5, 1), (1, 1)])
def test_scipys_defaults_make_no_false_success_in_any_units(method, name, height, unit):
    result = lincon.minimize(lambda x: height * rosen(x / unit), [-1.2, 1], method=method, **{name: 1e-5})
    assert result.success
    assert result.fun <= 1e-5 * min(height * 24.2, 1)


@pytest.mark.parametrize(("least", "ftol"), [(0.0, 1e-6), (5.0, 1e-4), (5.0, 1e-2)])
@pytest.mark.parametrize("seed", range(3))
def test_an_ftol_above_the_default_saves_values_at_a_singular_minimum(least, ftol, seed):
    rng = np.random.default_rng(seed)
    mixing, centre, start = rng.normal(size=(8, 5)), *rng.normal(size=(2, 5))

    def quartic(x):
        return least + np.sum((mixing @ (x - centre)) ** 4)

    loose, full = lincon.minimize(quartic, start, ftol=ftol), lincon.minimize(quartic, start)
    assert loose.success
    assert loose.fun - least <= ftol
    assert loose.nfev < 0.9 * full.nfev


@pytest.mark.parametrize("ftol", [1e-3, 1e-6, 2.2e-9])
def test_where_ftol_can_save_nothing_it_costs_at_most_a_brief_check(ftol):
    start = np.linspace(-1, 1, 6)
    given, default = lincon.minimize(rosen, start, ftol=ftol), lincon.minimize(rosen, start)
    assert given.success
    assert given.fun <= ftol
    assert given.nfev <= default.nfev + 2 * start.size


def test_a_tight_tolerance_makes_the_method_go_further():
    def solve(**options):
        return lincon.minimize(
            lambda x: 1e4 * sloping(x), np.ones(8), jac=lambda x: 1e4 * sloping_gradient(x), **options
        )

    assert np.abs(solve(gtol=1e-11).jac).max() <= 1e-11 < np.abs(solve().jac).max()
    assert solve(ftol=1e-10).fun - 5e4 <= 1e-10
    assert solve(ftol=1e-15, gtol=1e-2).nfev < solve(ftol=1e-15).nfev


@pytest.mark.parametrize("options", [{"maxfun": 7}, {"maxfun": 7, "maxfev": 9, "iprint": -1, "verbose": 0}])
def test_maxfun_limits_the_calls(options):
    result = lincon.minimize(rosen, [-1.2, 1], options=options)
    assert (result.status, result.nfev) == (lincon.Status.MAX_EVALUATIONS, 7)


@pytest.mark.parametrize("hess", [BFGS(), SR1(), "2-point", "3-point", "cs"])
def test_a_request_to_estimate_the_hessian_means_the_methods_own_estimate(hess):
    asked, plain = (lincon.minimize(rosen, [-1.2, 1], jac=rosen_der, hess=h) for h in (hess, None))
    assert (asked.success, asked.nhev, asked.x.tolist()) == (True, 0, plain.x.tolist())


def test_complex_steps_become_real_differences_with_a_warning():
    disc = NonlinearConstraint(lambda x: x @ x, 0, 5, jac="cs")
    with pytest.warns(OptimizeWarning, match="real differences"):
        result = lincon.minimize(bowl, [0, 0], jac="cs", constraints=disc)
    assert np.allclose(result.x, [1, 2], atol=1e-5)


@pytest.mark.parametrize("keyword", [False, True])
def test_the_callback_of_trust_constr_finds_the_violation_and_stops_by_returning_true(keyword):
    states, circle = [], NonlinearConstraint(lambda x: 100 * x @ x, 500, 500)

    def watch(intermediate_result):
        states.append(intermediate_result)
        return intermediate_result.constr_violation < 1

    callback = watch if keyword else lambda x, state: watch(state)
    result = lincon.minimize(bowl, [9, 1], constraints=circle, callback=callback)
    misses = [abs(100 * state.x @ state.x - 500) for state in states]
    assert result.status is lincon.Status.CALLBACK
    assert np.allclose([state.constr_violation for state in states], misses)
    assert min(misses[:-1]) >= 1 > result.constr_violation == states[-1].constr_violation
    assert np.allclose(states[-1].grad, 2 * (result.x - [2, 4]), atol=1e-4)


def test_other_answers_of_a_callback_are_ignored():
    for callback in (lambda x: True), (lambda intermediate_result: intermediate_result.x):
        assert lincon.minimize(rosen, [-1.2, 1], callback=callback).success


def moves_from(start, points):
    """Return the moves of one variable alone."""
    return [move for move in np.array(points) - start if np.count_nonzero(move) == 1]


@pytest.mark.parametrize("differenced", ["objective", "constraint"])
@pytest.mark.parametrize("eps", [1e-3, [1e-2, 1e-5], 1e-9])
def test_eps_is_the_absolute_step_of_the_differences(eps, differenced):
    points, start = [], np.array([30.0, 0.5])

    def watched(x):
        points.append(x)
        return bowl(x)

    call = {"fun": watched}
    if differenced == "constraint":
        call = {"fun": np.sum, "jac": np.ones_like, "constraints": NonlinearConstraint(watched, 0, 3)}
    result = lincon.minimize(x0=start, **call, options={"eps": eps})
    moves = np.abs(moves_from(start, points))
    for step in np.diag(np.broadcast_to(eps, 2)):
        assert np.isclose(moves, step, rtol=1e-4, atol=0).all(axis=1).any()
    assert result.success
    assert np.allclose(result.x, [2, 4] if differenced == "objective" else [1, 3], atol=1e-3)


@pytest.mark.parametrize("eps", [1e-30, 1.5e-8, 0.1, 1e9])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_an_unsuitable_eps_does_not_cost_the_answer(eps, unit, kind):
    points = []
    result = lincon.minimize(
        lambda x: points.append(x / unit) or float(kind(bowl(x / unit))),
        [unit, unit],
        bounds=[(0, 9 * unit)] * 2,
        constraints=LinearConstraint([1 / unit, 1 / unit], ub=4),
        eps=eps,
    )
    assert result.success
    assert np.allclose(result.x / unit, [1, 3], atol=3e-3)
    assert np.min(points) >= 0


def test_a_long_eps_sees_past_ripples():
    def rippled(x):
        return bowl(x) + 1e-2 * np.sin(2000 * np.pi * x).sum()

    assert np.allclose(lincon.minimize(rippled, [0, 0], eps=1e-2).x, [2, 4], atol=0.1)


@pytest.mark.parametrize("eps", [0, -1e-3, np.nan, "small", [1e-3] * 3])
def test_a_malformed_eps_is_explained(eps):
    with pytest.raises(ValueError, match=r"option eps .* positive number for each of 2"):
        lincon.minimize(bowl, [0, 0], eps=eps)


def test_a_negative_maxiter_is_a_budget_that_is_spent():
    with pytest.warns(OptimizeWarning, match="no iteration is made"):
        result = lincon.minimize(bowl, [0, 0], maxiter=-1)
    assert (result.status, result.nit) == (lincon.Status.MAX_ITERATIONS, 0)
