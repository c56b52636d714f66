import attrs
import pytest
from lincon_interpolation import Interpolation

import lincon
from lincon.bench import problems
from lincon.testing import parametrize_with_checks


@parametrize_with_checks([Interpolation()])
def test_conforms(strategy, check):
    check(strategy)


@pytest.mark.parametrize("name", ["hs1", "hs35", "hs86", "powell-exponential"])
def test_solves_by_name(name):
    problem = attrs.evolve(problems.load(name), jac=None, hess=None)
    result = lincon.Solver.builder().gradient("interpolation").build().solve(problem)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, rel=1e-6, abs=1e-8)
