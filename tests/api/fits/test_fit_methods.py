"""Gauss-Newton is an ordinary model, and every other method takes a fit as a sum of squares."""

import runpy
from pathlib import Path

import attrs
import numpy as np
import pytest
from fit_decay import BEST, JACOBIANS, START, Recorded, assert_solved, jacobian, minpack, residuals
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen

import lincon
from lincon import Problem, Solver, least_squares
from lincon.plugins.registry import entries
from lincon.strategies import GaussNewton, HessianModel, MaxIterations, QuasiNewton, UpdateFormula

DFP = runpy.run_path(str(Path(__file__).parents[3] / "plugins/lincon-dfp/src/lincon_dfp/__init__.py"))["DFP"]
FIT = Solver.builder().model("gauss-newton")
CURVE = NonlinearConstraint(lambda p: p[0] * p[1], 3.0, 3.0)
ON_CURVE = (lambda q: [q[0], 3.0 / q[0], q[1]])(
    minpack(lambda q: residuals([q[0], 3.0 / q[0], q[1]]), [2, 1]).x
)


def assert_solves_both(solver, jac):
    assert_solved(least_squares(residuals, START, jac, method=solver))
    assert_solved(least_squares(residuals, START, jac, method=solver, constraints=CURVE), ON_CURVE)


@pytest.mark.parametrize(**JACOBIANS)
@pytest.mark.parametrize("globalisation", ["line-search", "trust-region"])
@pytest.mark.parametrize("update", [*(entry.create() for entry in entries("update")), DFP()], ids=repr)
def test_every_update_works_with_either_globalisation(update, globalisation, jac):
    assert_solves_both(FIT.update(update).globalisation(globalisation).build(), jac)


@pytest.mark.parametrize("update", ["broyden", "barnes-cyclic", "sr1"])
@pytest.mark.parametrize("extra", [0, 5])
def test_secant_jacobians_save_differences(update, extra):
    mixing = np.random.default_rng(0).normal(size=(10 + extra, 10))
    result = least_squares(
        lambda x: mixing @ (x + 0.1 * x**3 - 1.1), np.full(10, 1.3), method=FIT.update(update).build()
    )
    assert_solved(result, np.ones(10))
    assert result.counts["secant_jacobians"] > 0
    assert result.nfev < 10 * result.nit


def test_a_users_formula_is_handed_the_jacobian():
    calls = []

    class Mine(UpdateFormula):
        def update(self, hessian, s, y, memory):
            calls.append((hessian, s, y))
            return hessian + np.outer(y - hessian @ s, s) / (s @ s)

    assert_solved(least_squares(residuals, START, method=FIT.update(Mine()).build()))
    assert {tuple(part.shape for part in call) for call in calls} == {((30, 3), (3,), (30,))}
    matrix, s, y = calls[-1]
    assert np.linalg.norm(matrix @ s - y) < 0.5 * np.linalg.norm(y)


class RankOne(UpdateFormula):
    def update(self, hessian, s, y, memory):
        error = y - hessian @ s
        return hessian + np.outer(error, error) / (error @ s) if error @ s else hessian


def test_a_formula_for_hessians_is_told_to_say_so():
    class Declared(RankOne):
        symmetric = True

    with pytest.raises(ValueError, match="symmetric = True"):
        least_squares(residuals, START, method=FIT.update(RankOne()).build())
    assert_solved(least_squares(residuals, START, method=FIT.update(Declared()).build()))


@attrs.frozen
class Hybrid(HessianModel):
    """Takes Gauss-Newton or quasi-Newton as its pattern says, in turn."""

    pattern: str
    revises: bool

    def estimate(self, lagrangian, memory):
        memory.run["calls"] = calls = memory.run.get("calls", -1) + 1
        model = GaussNewton() if self.pattern[calls % len(self.pattern)] == "G" else QuasiNewton()
        return model.estimate(lagrangian, memory)

    def revise(self, lagrangian, proposal, memory):
        return GaussNewton().revise(lagrangian, proposal, memory) if self.revises else None


@pytest.mark.parametrize(**JACOBIANS)
@pytest.mark.parametrize("revises", [False, True])
@pytest.mark.parametrize("pattern", ["G", "GQ", "QG", "GGQ", "QQGGG"])
def test_a_users_model_may_call_gauss_newton_when_it_likes(pattern, revises, jac):
    assert_solves_both(Solver.builder().model(Hybrid(pattern, revises)).build(), jac)


@pytest.mark.parametrize(**JACOBIANS)
def test_a_users_model_may_change_the_matrix(jac):
    class Damped(HessianModel):
        def estimate(self, lagrangian, memory):
            return np.asarray(GaussNewton().estimate(lagrangian, memory)) + 1e-3 * np.eye(3)

    assert_solves_both(Solver.builder().model(Damped()).build(), jac)


def test_without_residuals_gauss_newton_warns_once_and_solves():
    with pytest.warns(OptimizeWarning, match="has no residuals") as caught:
        result = lincon.minimize(rosen, [0.0, 0.0], method=FIT.build())
    assert len(caught) == 1
    assert_solved(result, [1.0, 1.0])


BRIEF = Solver.builder("buckley").convergence(MaxIterations(2)).build()
METHODS = {
    **{entry.name: entry.name for entry in entries("preset")},
    "quasi-newton": Solver.builder().model("quasi-newton").build(),
    "chain": BRIEF.then("auto"),
    "chain from a fit": FIT.convergence(MaxIterations(2)).build().then("luksan"),
    "alternation": FIT.build().alternate("luksan", when=MaxIterations(1)),
}


@pytest.mark.filterwarnings("ignore:.*has no effect:scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", METHODS)
def test_every_method_takes_a_fit(name, exact):
    fun, jac = Recorded(residuals), Recorded(jacobian)
    result = least_squares(fun, [2.3, 1.2, 0.5], jac if exact else None, method=METHODS[name])
    assert_solved(result)
    assert (result.nfev, result.njev) == (len(fun.points), len(jac.points))
    inverse = np.linalg.inv(jacobian(BEST).T @ jacobian(BEST))
    assert_allclose(result.covariance, inverse * np.sum(residuals(BEST) ** 2) / 27, rtol=1e-3)


def test_a_problem_of_residuals_is_also_a_plain_one():
    problem = Problem.from_residuals(
        residuals, START, jac=jacobian, constraints=LinearConstraint([0, 1, 0], 0)
    )
    assert problem.fun(START) == pytest.approx(0.5 * np.sum(residuals(START) ** 2))
    assert_allclose(problem.jac(START), residuals(START) @ jacobian(START))
    result = FIT.build().solve(problem)
    assert_solved(result)
    assert_allclose(result.residuals, residuals(result.x))
    assert_allclose(result.jacobian, jacobian(result.x))


def test_a_gradient_from_elsewhere_is_used():
    gradient = Recorded(lambda p: residuals(p) @ jacobian(p))
    result = lincon.minimize(Problem.from_residuals(residuals, START).fun, START, jac=gradient)
    assert_solved(result)
    assert result.njev == len(gradient.points) > 0
