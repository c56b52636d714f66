"""Printing, history and the gradient checker."""

import itertools

import numpy as np
import pytest
from evidence import (
    CENTRE,
    FEASIBLE_PRESETS,
    SIMPLEX,
    Recorded,
    assert_inside,
    distance,
    distance_gradient,
    solve_simplex,
    solve_valley,
)
from scipy.optimize import Bounds, rosen, rosen_der

import lincon


def test_a_run_is_silent_and_keeps_no_history_unless_asked(capsys):
    assert "history" not in solve_valley()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
def test_disp_prints_a_row_for_each_iterate_and_then_the_result(method, capsys):
    result = solve_simplex(method=method, options={"disp": True})
    printed = capsys.readouterr().out
    header, *rows = printed.removesuffix(f"{result}\n").splitlines()
    assert header.split()[:3] == ["nit", "nfev", "fun"]
    assert [int(row.split()[0]) for row in rows] == list(range(result.nit + 1))
    assert float(rows[-1].split()[2]) == pytest.approx(result.fun)
    assert "+ x[2] (lower)" in printed


def test_a_long_result_prints_briefly():
    text = repr(lincon.minimize(np.sum, np.ones(200), jac=np.ones_like, bounds=Bounds(0, 2)))
    assert "and 192 more" in text
    assert len(text.splitlines()) < 12


def test_a_result_still_prints_after_its_fields_are_changed():
    result = solve_simplex()
    result.status = 7
    del result["active"]
    assert "status: 7" in repr(result)


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
def test_the_history_tells_the_story_of_the_run(method):
    result = solve_valley(method=method, x0=[-0.6, 2, 2, 2], options={"history": True})
    assert [state.nit for state in result.history] == list(range(result.nit + 1))
    assert all(state.fun == rosen(state.x) for state in result.history)
    assert any(state.released for state in result.history)
    for before, after in itertools.pairwise(result.history):
        assert set(after.active) == set(before.active) - set(after.released) | set(after.added)
        assert before.nfev <= after.nfev


@pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
@pytest.mark.parametrize("x0", [[0.3, -1, 2], [1, 1, 1], [0, 0, 0]])
def test_a_right_gradient_passes_the_check(x0, unit):
    assert lincon.check_gradient(lambda x: unit * rosen(x), x0, jac=lambda x: unit * rosen_der(x))


@pytest.mark.parametrize("entry", range(3))
def test_the_check_names_the_wrong_entry(entry):
    x0, slip = np.array([0.3, -1, 2]), 1 + 0.01 * np.eye(3)[entry]
    check = lincon.check_gradient(rosen, x0, jac=lambda x: slip * rosen_der(x))
    assert (bool(check), check.worst) == (False, entry)
    assert f"entry {entry}" in str(check)
    np.testing.assert_allclose(check.estimate, rosen_der(x0), rtol=1e-6)


@pytest.mark.parametrize("x0", [CENTRE, [1, 0, 0], [9, -9, 0]])
def test_the_check_stays_feasible(x0):
    fun = Recorded(distance)
    assert lincon.check_gradient(fun, x0, jac=distance_gradient, **SIMPLEX)
    assert not lincon.check_gradient(fun, x0, jac=lambda x: distance_gradient(x)[::-1], **SIMPLEX)
    assert_inside(fun.points, **SIMPLEX)


def test_the_check_takes_a_paired_gradient_with_args():
    assert not lincon.check_gradient(lambda x, k: (k * x @ x, k * x), [1, 2], (3,), jac=True)
    assert lincon.check_gradient(lambda x, k: (k * x @ x, 2 * k * x), [1, 2], (3,), jac=True)


def test_the_check_has_nothing_to_dispute_where_no_variable_can_move():
    assert lincon.check_gradient(rosen, [0, 0], jac=rosen_der, bounds=Bounds(0, 0))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"jac": None}, "nothing to check"),
        ({"jac": lambda x: x * np.nan}, "not finite"),
        ({"jac": distance_gradient, **SIMPLEX, "bounds": Bounds(1, 2)}, "No point is feasible"),
    ],
)
def test_the_check_says_when_it_cannot_be_made(given, message):
    with pytest.raises(ValueError, match=message):
        lincon.check_gradient(distance, CENTRE, **given)
