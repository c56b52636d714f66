import numpy as np
import pytest
from lincon_dfp import DFP

import lincon
from lincon.bench import problems
from lincon.strategies import BFGS, Memory
from lincon.testing import parametrize_with_checks


@parametrize_with_checks([DFP()])
def test_conforms(strategy, check):
    check(strategy)


@pytest.mark.parametrize("preset", ["auto", "luksan", "karabalis-2"])
@pytest.mark.parametrize("name", ["bvp1", "zangwill"])
def test_solves_by_name_in_each_scheme(preset, name):
    result = lincon.Solver.builder(preset).update("dfp").build().solve(problems.load(name))
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-8)


def test_solves_by_name_under_inequalities():
    problem = problems.load("hs119")
    result = lincon.Solver.builder().update("dfp").build().solve(problem)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum)


def test_it_is_bfgs_with_the_roles_of_s_and_y_exchanged():
    hessian, s, y = np.diag([1.0, 2.0, 5.0]), np.array([1.0, -1.0, 2.0]), np.array([3.0, 1.0, 1.0])
    dual = np.linalg.inv(BFGS().update(np.linalg.inv(hessian), y, s, Memory()))
    assert DFP().update(hessian, s, y, Memory()) == pytest.approx(dual)
