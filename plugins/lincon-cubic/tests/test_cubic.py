import numpy as np
import pytest
from lincon_cubic import Cubic
from scipy.optimize import rosen, rosen_der, rosen_hess

import lincon
from lincon.testing import parametrize_with_checks

SOLVER = lincon.Solver.builder().globalisation("cubic").build()


@parametrize_with_checks([Cubic()])
def test_conforms(strategy, check):
    check(strategy)


@pytest.mark.parametrize("hess", [rosen_hess, None])
def test_solves_by_name(hess):
    problem = lincon.Problem(rosen, [-1.2, 1.0, -1.0], jac=rosen_der, hess=hess, bounds=[(-2, 2)] * 3)
    result = SOLVER.solve(problem, check_restarts=False)
    assert result.success
    np.testing.assert_allclose(result.x, 1.0, atol=1e-5)


def test_the_first_step_solves_the_secular_equation_of_the_indefinite_model():
    curvatures = np.array([-2.0, 2.0])
    problem = lincon.Problem(
        lambda x: curvatures @ x**2 / 2,
        [0.1, 0.5],
        jac=lambda x: curvatures * x,
        hess=lambda x: np.diag(curvatures),
    )
    start, first = SOLVER.solve(problem, maxiter=1, history=True).history
    shifts = -start.jac / (first.x - start.x) - curvatures  # (H + λI) d = −g
    assert shifts[0] == pytest.approx(shifts[1])
    assert shifts[0] > 2.0
