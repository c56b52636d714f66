"""Every model with every globalisation."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from lincon import IncompatibleStrategies, Problem, Solver
from lincon.cli import main
from lincon.strategies import HessianModel, Metric, TrustRegion

pytestmark = pytest.mark.filterwarnings("ignore:hess and hessp have no effect")


def planted(seed, kind):
    """Return a problem with a convex Lagrangian, and the point at which its gradient was made to vanish."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    solution, root, row = rng.uniform(0.5, 2, n), rng.normal(size=(n, n)), rng.normal(size=n)
    matrix, level = root @ root.T + np.eye(n), solution @ solution
    if kind == "row":
        normal, limit = row, LinearConstraint(row, ub=row @ solution)
    else:
        low, given = level if kind == "sphere" else -np.inf, {"hess": lambda x, v: 2 * v[0] * np.eye(n)}
        normal, limit = (
            solution,
            NonlinearConstraint(lambda x: x @ x, low, level, jac=lambda x: 2 * x, **given),
        )
    tilt = -rng.uniform(0.5, 3) * normal
    return Problem(
        lambda x: (d := x - solution) @ (tilt + 0.5 * matrix @ d + d**3),
        rng.uniform(0, 4, n),
        jac=lambda x: tilt + matrix @ (x - solution) + 4 * (x - solution) ** 3,
        hess=lambda x: matrix + np.diag(12 * (x - solution) ** 2),
        bounds=Bounds(-1, 5),
        constraints=limit,
    ), solution


@pytest.mark.parametrize("model", ["quasi-newton", "newton"])
@pytest.mark.parametrize("globalisation", ["line-search", "trust-region"])
@given(seed=st.integers(0, 10**6), kind=st.sampled_from(["row", "ball", "sphere"]))
def test_each_pairing_finds_a_planted_minimum(model, globalisation, seed, kind):
    problem, solution = planted(seed, kind)
    result = Solver.builder().model(model).globalisation(globalisation).build().solve(problem)
    assert result.success
    np.testing.assert_allclose(result.x, solution, atol=1e-3)
    assert (result.nhev > 1 + result.counts.get("check_restarts", 0)) == (
        model == "newton"
    )  # checks read it too


def test_newton_without_a_hessian_says_so():
    with pytest.warns(OptimizeWarning, match="hess"):
        result = Solver.builder().model("newton").build().solve(Problem(lambda x: x @ x, [1.0, 2.0]))
    assert result.success


def test_a_trust_region_refuses_a_line_search_that_it_would_ignore():
    with pytest.raises(IncompatibleStrategies, match="no use for"):
        Solver.builder().globalisation("trust-region").line_search("strong-wolfe").build()


@pytest.mark.parametrize("wrong", [np.eye(3), Metric(np.eye(3)), None])
def test_a_model_of_the_wrong_size_is_told_the_right_one(wrong):
    class Misfit(HessianModel):
        def estimate(self, lagrangian, memory):
            return wrong

    with pytest.raises(ValueError, match=r"Pass one of shape \(2, 2\)"):
        Solver.builder().model(Misfit()).build().solve(Problem(lambda x: x @ x, [1.0, 2.0]))


def test_both_kinds_are_stored():
    solver = Solver.builder().model("quasi-newton").globalisation(TrustRegion(accept=0.1)).build()
    loaded = Solver.from_dict(json.loads(json.dumps(solver.to_dict())))
    assert loaded.composition["model"] == "QuasiNewton()"
    assert loaded.composition["globalisation"] == "TrustRegion(accept=0.1)"


def test_both_kinds_are_chosen_on_the_command_line(capsys):
    assert main(["solve", "hs1", "--model", "quasi-newton", "--globalisation", "trust-region"]) == 0
    assert "auto(model=quasi-newton, globalisation=trust-region)" in capsys.readouterr().out
