"""CUTEst's loader hands out no Hessian that disagrees with its gradient, and keeps the others."""

import attrs
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen_der, rosen_hess

from lincon.bench import cutest, run_study
from lincon.bench.curvature import agrees_with_gradient

FREE = np.full(3, -np.inf), np.full(3, np.inf)
FAULTS = {
    "one entry": lambda x: rosen_hess(x) + np.diag([0.0, 0.0, 1.0]),
    "a term that vanishes at the start": lambda x: rosen_hess(x) + 100.0 * x[0] * np.eye(3),
    "a triangle": lambda x: np.triu(rosen_hess(x)),
    "zeros": lambda x: np.zeros((3, 3)),
    "no number": lambda x: np.full((3, 3), np.nan),
}


@pytest.mark.parametrize("units", [np.ones(3), np.array([1.0, 1e10, 1e-6])])
@pytest.mark.parametrize("fault", [None, *FAULTS])
def test_a_fault_is_found_in_any_units(fault, units):
    def hessian(x):
        return FAULTS.get(fault, rosen_hess)(x / units) / np.outer(units, units)

    x0 = units * [0.0, 1.0, 2.0]
    assert agrees_with_gradient(hessian, lambda x: rosen_der(x / units) / units, x0, *FREE) == (fault is None)


def test_a_kink_at_the_start_is_no_fault():
    assert agrees_with_gradient(
        lambda x: np.diag(x > 0) * 1.0, lambda x: np.maximum(x, 0), np.zeros(3), *FREE
    )


def load(name):
    pytest.importorskip("optiprofiler")
    return cutest.load(name)


def constraint_hessians(problem):
    return [callable(given.hess) for given in problem.constraints if isinstance(given, NonlinearConstraint)]


@pytest.mark.parametrize("name", ["HS70", "GULF", "HIMMELBB", "HIMMELBF", "ECKERLE4LS", "WATSON"])
def test_a_wrong_hessian_of_the_objective_is_left_out(name):
    problem = load(name)
    assert problem.hess is None
    assert callable(problem.jac)


def test_each_block_is_judged_by_itself():
    assert constraint_hessians(load("HS70")) == [True]
    assert constraint_hessians(load("GULFNE")) == [False]


@pytest.mark.parametrize("name", ["STREGNE", "LIN", "HELIX", "BROWNBS", "MEYER3"])
def test_a_right_hessian_stays_although_plain_differences_fail(name):
    problem = load(name)
    assert callable(problem.hess)
    assert all(constraint_hessians(problem))


def test_hessians_that_are_too_large_to_test_are_left_out(monkeypatch):
    monkeypatch.setattr(cutest, "_MOST_ENTRIES", 10)
    assert constraint_hessians(load("HS71")) == [False, False]


def test_a_study_gives_no_wrong_hessian_and_warns_of_runs_that_had_one(tmp_path):
    problem, given = load("HIMMELBB"), {"budget": 5, "path": tmp_path / "runs.jsonl"}
    run_study("auto", attrs.evolve(problem, hess=lambda x: np.eye(2)), **given)
    with pytest.warns(RuntimeWarning, match="'cutest:HIMMELBB' were given a Hessian"):
        study = run_study(["auto", "trust-constr"], "cutest:HIMMELBB", **given)
    assert [run["given"] for run in study.records] == [["jac", "hess"], ["jac"]]
