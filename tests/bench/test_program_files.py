"""The benchmark of quadratic programs reads both published forms, and judges points for itself."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

# Blanks within names, an unnamed set and a set named like a row all occur in the published files.
QPS = """\
NAME          TINY
* A comment.
ROWS
 G  ROW 1
 N  COST
 E  2
COLUMNS
    X 1       COST               1.5   ROW 1               2.
    X 1       2                  -1.
    X 2       COST               -2.   ROW 1               1.
    X 3       2                   3.
RHS
    2         ROW 1               2.   COST               -4.
    2         2                   6.
RANGES
    RANGE     2                  -5.
BOUNDS
 UP           X 1                20.
 FR           X 2
 LO           X 3                -1.
QUADOBJ
    X 1       X 1                 8.
    X 1       X 2                 2.
    X 2       X 2                10.
ENDATA
"""
HESSIAN, ROWS = np.array([[8, 2, 0], [2, 10, 0], [0, 0, 0]]), np.array([[2, 1, 0], [-1, 0, 3]])
MAT = {
    "P": sparse.csc_array(HESSIAN, dtype=float),
    "q": [[1.5], [-2.0], [0.0]],
    "r": np.uint8(4),
    "A": sparse.csc_array(np.vstack([ROWS, np.eye(3)])),
    "l": [[2], [1], [0], [-1e20], [-1]],
    "u": [[1e20], [6], [20], [1e20], [1e20]],
}


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # or the import would set it for later tests
    pytest.importorskip("resource")
    return importlib.import_module("programs")


def write(path, content):
    if isinstance(content, dict):
        io.savemat(path, content)
    else:
        path.write_bytes(content.encode())
    return path


FREE_QPS = "\n".join(
    " " * line.startswith(" ") + " ".join(line.split())
    for line in QPS.replace("X ", "X").replace("W 1", "W1").replace("\n    2 ", "\n    B ").splitlines()
)
FORMS = {"fixed.QPS": QPS, "windows.SIF": QPS.replace("\n", "\r\n"), "free.qps": FREE_QPS, "arrays.mat": MAT}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_program(script, tmp_path, name):
    write(tmp_path / name, FORMS[name])
    (path,) = script.find_programs(tmp_path, [])
    problem, x = script.read_program(path), np.array([1.0, 2.0, 3.0])
    assert problem.fun(x) == 28.0 - 2.5 + 4.0
    assert_array_equal(problem.jac(x), [13.5, 20.0, 0.0])
    assert_array_equal(problem.hess(x).toarray(), HESSIAN)
    assert_array_equal(problem.constraints.A.toarray(), ROWS)
    assert_array_equal([problem.constraints.lb, problem.constraints.ub], [[2, 1], [np.inf, 6]])
    assert_array_equal([problem.bounds.lb, problem.bounds.ub], [[0, -np.inf, -1], [20, np.inf, np.inf]])


BAD_FILES = {
    "short.qps": (QPS[:200], "cut short"),
    "misspelt.qps": (QPS.replace(" G  ROW 1", " G  ROW 9"), "not defined"),
    "partial.mat": ({"P": MAT["P"]}, "lacks the arrays q, r, A, l, u"),
    "unbounded.mat": (MAT | {"A": ROWS}, "not the identity"),
    "triangle.mat": (MAT | {"P": np.triu(HESSIAN)}, "not symmetric"),
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_a_bad_file_is_named_with_its_fault(script, tmp_path, name):
    content, fault = BAD_FILES[name]
    with pytest.raises(ValueError, match=f"{name}.*{fault}"):
        script.read_program(write(tmp_path / name, content))


@pytest.mark.parametrize(
    ("violation", "verdicts"),
    [(0.0, ["false success", "solved"]), (1e-8, ["solved", "solved"]), (1e-3, ["solved", "false success"])],
)
def test_only_a_feasible_point_refutes_a_success(script, violation, verdicts):
    runs = [script.Run(36.0, 0.0, success=True), script.Run(25.0, violation, success=True)]
    assert [script.verdict(run, script.best_value(runs)) for run in runs] == verdicts
