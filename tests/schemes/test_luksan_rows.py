"""The fourteen rows of Lukšan's tables, with every variant of the method."""

import attrs
import numpy as np
import pytest
from evidence import Recorded, assert_inside

from lincon import Solver
from lincon.bench import problems
from lincon.strategies import LuksanUpdate

HS2_MINIMA = (0.0504261879, 4.9412293180)


def assert_solves(solver, problem):
    fun = Recorded(problem.fun)
    result = solver.solve(attrs.evolve(problem, fun=fun))
    assert result.success, f"{solver.name}: {result.message}"
    minima = HS2_MINIMA if problem.name in ("hs2", "hs2-right") else [problem.minimum]
    assert np.isclose(result.fun, minima, rtol=1e-7, atol=1e-9).any(), solver.name
    for rows in problem.constraints or [None]:
        assert_inside(fun.points, problem.bounds, rows)


@pytest.mark.parametrize("row", problems.LUKSAN_ROWS)
@pytest.mark.parametrize("phi", ["bfgs", "dfp", "hoshino", "davidon", "rank-one", "determinant"])
def test_each_member_with_each_rule_and_back_end(row, phi):
    builder = Solver.builder("luksan").update(LuksanUpdate(phi=phi))
    for rule in ("rem-1", "rem-2"):
        for back_end in ("givens", "householder", "qr"):
            assert_solves(builder.removal_test(rule).active_set(back_end).build(), problems.load(row))


@pytest.mark.parametrize("row", problems.LUKSAN_ROWS)
@pytest.mark.parametrize("name", ["auto", "luksan"])
def test_the_presets_with_and_without_the_gradient(row, name):
    solver, problem = Solver.builder(name).build(), problems.load(row)
    assert_solves(solver, problem)
    assert_solves(solver, attrs.evolve(problem, jac=None))
