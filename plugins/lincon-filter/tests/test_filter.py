import pytest
from lincon_filter import Filter

import lincon
from lincon.bench import problems
from lincon.testing import parametrize_with_checks


@parametrize_with_checks([Filter(), Filter(margin=0.01)])
def test_conforms(strategy, check):
    check(strategy)


@pytest.mark.parametrize("name", ["hs1", "hs119", "parabola-rosenbrock", "powell-exponential"])
def test_solves_by_name(name):
    problem = problems.load(name)
    result = lincon.Solver.builder().globalisation("filter").build().solve(problem, check_restarts=False)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, rel=1e-6, abs=1e-8)
