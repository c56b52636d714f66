"""Ipopt and NLopt take part in a study by name."""

import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import lincon
from lincon.bench import Study, run_study
from lincon.bench.studies.peers.nlopt import METHODS
from lincon.cli import main

CENTRE = np.array([2.0, 1.0, 3.0])
PACKAGES = {"ipopt": "ipyopt", "nlopt-slsqp": "nlopt"}


def bowl(**fields):
    given = {"fun": lambda x: np.sum((x - CENTRE) ** 2), "jac": lambda x: 2 * (x - CENTRE), "minimum": 0}
    return lincon.Problem(**given | {"x0": [0.5, 0.5, 0.5]} | fields)


def only(solver, problem, **settings):
    (run,) = run_study(solver, problem, **settings).records
    return run


@pytest.fixture(params=PACKAGES)
def peer(request):
    pytest.importorskip(PACKAGES[request.param])
    return request.param


@pytest.mark.parametrize("gradient", [True, False])
def test_every_form_of_constraint_holds(peer, gradient, capfd):
    constraints = [
        LinearConstraint(sparse.csr_array([[1.0, 0, 0]]), -1, 1),
        {"type": "eq", "fun": lambda x, level: x[1] - level, "args": (2.0,)},
        NonlinearConstraint(lambda x: -(x[2] ** 2), -4, np.inf),
    ]
    run = only(peer, bowl(constraints=constraints, bounds=[(0, 9)] * 3, minimum=3), gradient=gradient)
    assert run["solved"]
    assert run["x"] == pytest.approx([1, 2, 2], abs=1e-4)
    assert (run["njev"] > 0) == gradient
    assert run["versions"][PACKAGES[peer]]
    assert capfd.readouterr() == ("", "")


def test_differences_stay_within_the_bounds(peer):
    run = only(peer, bowl(bounds=[(0, 1)] * 3, minimum=5), gradient=False)
    assert (run["solved"], run["outside"]) == (True, 0)


def test_the_budget_stops_it(peer):
    run = only(peer, "hs1", budget=1)
    assert (run["outcome"], run["evaluations"]) == ("budget", 3)


@pytest.mark.parametrize("function", ["fun", "jac"])
def test_an_error_of_the_problem_is_quoted(peer, function):
    run = only(peer, bowl(**{function: lambda x: 1 / 0}))
    assert run["message"] == "ZeroDivisionError: division by zero"


def test_ipopt_uses_the_hessians_that_it_is_given():
    pytest.importorskip("ipyopt")
    ball = NonlinearConstraint(
        lambda x: x @ x, -np.inf, 3.5, jac=lambda x: 2 * x, hess=lambda x, w: 2 * w[0] * np.eye(3)
    )
    problem = bowl(hess=lambda x: 2 * np.eye(3), constraints=ball, minimum=3.5)
    exact = only("ipopt", problem)
    estimated = only("ipopt", problem, hessian=False)
    assert exact["solved"]
    assert estimated["solved"]
    assert exact["nhev"] == exact["constraint_nhev"] == exact["nit"] > 0
    assert estimated["nhev"] == 0


@pytest.mark.parametrize("name", METHODS)
def test_each_method_of_nlopt_solves_a_bowl(name):
    pytest.importorskip("nlopt")
    run = only(name, bowl())
    assert run["solved"]
    assert run["given"] == (["jac"] if METHODS[name].startswith("LD") else [])


@pytest.mark.parametrize(
    ("name", "problem", "refused"),
    [
        ("nlopt-bobyqa", "hs35", "constraints"),
        ("nlopt-mma", "hs41", "equalities"),
        ("nlopt-newuoa", "hs1", "bounds"),
    ],
)
def test_nlopt_says_what_a_method_cannot_take(name, problem, refused):
    pytest.importorskip("nlopt")
    assert f"takes no {refused}" in only(name, problem)["message"]


def test_the_command_runs_and_resumes_it(peer, tmp_path):
    path = tmp_path / "runs.jsonl"
    for _ in range(2):
        assert main(["compare", peer, "-p", "hs35", "-o", str(path), "--check-restarts"]) == 0
    assert [run["solved"] for run in Study.load(path).records] == [True]


@pytest.mark.parametrize("name", PACKAGES)
def test_a_missing_package_is_named_before_anything_runs(name, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, PACKAGES[name], None)
    with pytest.raises(ImportError, match=rf'needs {PACKAGES[name]}.*"peers"'):
        run_study(["auto", name], "hs35", path=tmp_path / "runs.jsonl")
    assert not list(tmp_path.iterdir())
