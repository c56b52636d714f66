"""A part or a setting that was chosen changes the run, or is refused."""

import pytest
from scipy.optimize import Bounds, OptimizeWarning, rosen, rosen_der, rosen_hess

import lincon
from lincon import Solver

START = [-1.2, 1.0, 0.5]


@pytest.mark.parametrize(
    "builder",
    [
        Solver.builder().update("bfgs"),
        Solver.builder().settings(damping=0.5),
        Solver.builder("interior").settings(pairs=3),
        Solver.builder("projected").settings(pairs=3),
    ],
)
def test_a_choice_for_the_secant_model_runs_as_it_does_without_a_hessian(builder):
    given = {"jac": rosen_der, "bounds": Bounds(-2, 2), "method": builder.build()}
    with pytest.warns(OptimizeWarning, match="no effect on the steps"):
        with_hessian = lincon.minimize(rosen, START, hess=rosen_hess, **given)
    assert with_hessian.nit == lincon.minimize(rosen, START, **given).nit


def test_newton_refuses_an_update():
    solver = Solver.builder().model("newton").update("bfgs").build()
    with pytest.raises(ValueError, match="'newton' has no use for update"):
        lincon.minimize(rosen, START, jac=rosen_der, hess=rosen_hess, method=solver)


def test_the_model_of_a_fit_refuses_the_settings_of_quasi_newton():
    with pytest.raises(ValueError, match="has no use for growth"):
        lincon.least_squares(lambda x: x - 1, START, method=Solver.builder().settings(growth=2).build())
