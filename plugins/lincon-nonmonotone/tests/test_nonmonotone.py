import numpy as np
import pytest
from lincon_nonmonotone import Nonmonotone

import lincon
from lincon.bench import problems
from lincon.strategies import Backtracking
from lincon.testing import parametrize_with_checks


@parametrize_with_checks([Nonmonotone(), Nonmonotone(window=1, shrink=0.1)])
def test_conforms(strategy, check):
    check(strategy)


@pytest.mark.parametrize("preset", ["auto", "luksan"])
@pytest.mark.parametrize("name", ["hs1", "hs35", "hs86", "hs119"])
def test_solves_by_name(preset, name):
    problem = problems.load(name)
    result = lincon.Solver.builder(preset).line_search("nonmonotone").build().solve(problem)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, rel=1e-7, abs=1e-8)


def values_in_the_valley(search):
    solver = lincon.Solver.builder("luksan").line_search(search).update("bfgs").build()
    return np.array([state.fun for state in solver.iterate(problems.load("hs1"))])


def test_f_rises_but_never_above_the_window():
    values = values_in_the_valley(Nonmonotone(window=5))
    assert (np.diff(values) > 0).any()
    assert all(values[k] <= values[max(0, k - 5) : k].max() for k in range(1, len(values)))


def test_a_window_of_one_is_armijos_rule():
    assert np.array_equal(values_in_the_valley(Nonmonotone(window=1)), values_in_the_valley(Backtracking()))
