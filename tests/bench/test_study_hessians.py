"""A study hands over all that a problem has, and counts the calls as the problem itself does."""

from collections import Counter
from functools import partial

import attrs
import numpy as np
import pytest
from scipy.optimize import (
    SR1,
    NonlinearConstraint,
    OptimizeResult,
    approx_fprime,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

import lincon
from lincon.bench import cutest, run_study

VALLEY = lincon.Problem(rosen, [-1.2, 1.0], jac=rosen_der, hess=rosen_hess, minimum=0, name="valley")


@pytest.fixture
def calls():
    return Counter()


def counted(calls, name, function):
    return lambda *arguments: calls.update([name]) or function(*arguments)


def in_a_disc(calls):
    bend = counted(calls, "constraint", lambda x, v: 2 * v[0] * np.eye(2))
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 3, jac=lambda x: 2 * x[None], hess=bend)
    return attrs.evolve(VALLEY, hess=counted(calls, "objective", rosen_hess), constraints=disc)


@pytest.mark.parametrize("solver", ["auto", "auto(model=newton)", "trust-constr", lincon.minimize])
def test_hessians_are_called_and_counted(solver, calls):
    (run,) = run_study([solver], [in_a_disc(calls)]).records
    assert calls["objective"] > 0
    assert (run["nhev"], run["constraint_nhev"]) == (calls["objective"], calls["constraint"])
    assert (run["hessian"], run["given"]) == (True, ["jac", "hess", "constraint_hess"])


def test_a_studied_run_is_the_run_outside_the_study():
    direct = lincon.Solver.builder().build().solve(VALLEY, check_restarts=False)
    (run,) = run_study("auto", VALLEY).records
    assert (run["x"], run["nfev"], run["nhev"]) == (direct.x.tolist(), direct.nfev, direct.nhev)


@pytest.mark.parametrize(("switch", "given"), [({"hessian": False}, ["jac"]), ({"gradient": False}, [])])
def test_a_switch_withholds_every_hessian(switch, given, calls):
    (run,) = run_study("auto", in_a_disc(calls), **switch).records
    assert (run["solved"], run["hessian"], run["given"], calls) == (True, False, given, {})


@pytest.mark.parametrize("solver", ["auto", "newton-cg"])
def test_products_get_the_problems_args(solver, calls):
    product = counted(calls, "products", lambda x, p, k: k * rosen_hess_prod(x, p))
    problem = lincon.Problem(
        lambda x, k: k * rosen(x), [0.8, 0.7], args=(2,), jac=lambda x, k: k * rosen_der(x), hessp=product
    )
    (run,) = run_study(solver, problem).records
    assert (run["outcome"], run["given"]) == ("returned", ["jac", "hessp"])
    assert run["nhev"] == calls["products"] > 0


def test_a_solver_gets_only_what_it_takes(calls):
    def plain(fun, x0, jac, bounds, constraints):
        return OptimizeResult(x=x0)

    own = partial(minimize, method="trust-constr", hess=SR1(), options={"maxiter": 2})
    study = run_study([plain, "slsqp", partial(minimize, method="COBYQA"), own], in_a_disc(calls), budget=5)
    assert "error" not in {run["outcome"] for run in study.records}
    assert [run["given"] for run in study.records[1:]] == [["jac"], [], ["jac", "constraint_hess"]]
    assert not calls["objective"]


def test_a_request_for_an_estimate_is_passed_on():
    (run,) = run_study("trust-ncg", attrs.evolve(VALLEY, hess="2-point")).records
    assert (run["solved"], run["nhev"]) == (True, 0)


def test_a_hessian_costs_an_evaluation_only_at_a_new_point_or_when_repeated():
    def cost(script):
        def solver(fun, x0, jac, hess, hessp, **_):
            functions = {"f": fun, "g": jac, "h": hess, "p": lambda x: hessp(x, x)}
            for letter in script:
                functions[letter.lower()](x0 + letter.isupper())
            return OptimizeResult(x=x0)

        return run_study(solver, attrs.evolve(VALLEY, hessp=rosen_hess_prod)).records[0]["evaluations"]

    expected = {"fgh": 1, "hgf": 1, "fgH": 2, "fhh": 2, "fFhH": 2, "fpp": 1, "fppp": 2}
    assert {script: cost(script) for script in expected} == expected


def test_hessians_without_the_gradient_are_refused():
    with pytest.raises(ValueError, match="only with the gradient"):
        run_study("auto", VALLEY, gradient=False, hessian=True)


@pytest.mark.parametrize("name", ["HS71", "HS114"])
def test_cutest_hessians_match_differences_of_the_gradients(name):
    pytest.importorskip("optiprofiler")
    problem = cutest.load(name)
    x = problem.x0
    assert problem.hess(x) == pytest.approx(approx_fprime(x, problem.jac, 1e-6), abs=1e-4)
    curved = [given for given in problem.constraints if isinstance(given, NonlinearConstraint)]
    assert len(curved) == 2
    for given in curved:
        weights = 1.0 + np.arange(len(given.fun(x)))
        differences = approx_fprime(x, lambda at, given=given, w=weights: w @ given.jac(at), 1e-6)
        assert given.hess(x, weights) == pytest.approx(differences, rel=1e-4, abs=1e-4)
