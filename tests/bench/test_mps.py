"""An MPS file is read as its writer meant it, or refused with the line, the cause and a remedy."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import sparse

read_mps = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "mps.py"))["read_mps"]

INF = np.inf
FREE = """\
NAME tiny
ROWS
 N cost
 G a
 E b
 L c
COLUMNS
 x cost 1.5 a 2
 x b -1
 y cost -2 a 1
 z b 3 c 1
RHS
 rhs a 2 cost -4
 rhs b 6
RANGES
 rng b -5
BOUNDS
 UP bnd x 20
 FR bnd y
 LO bnd z -1
QUADOBJ
 x x 8
 x y 2
 y y 10
ENDATA
"""
FIXED = """\
NAME          TINY
ROWS
 G  ROW 1
 N  COST
 E  2
 L  C
COLUMNS
    X 1       COST               1.5   ROW 1               2.
    X 1       2                  -1.
    X 2       COST               -2.   ROW 1               1.
    X 3       2                   3.   C                   1.
RHS
    2         ROW 1               2.   COST               -4.
    2         2                   6.
RANGES
              2                  -5.
BOUNDS
 UP           X 1                20.
 FR           X 2
 LO           X 3                -1.
QUADOBJ
    X 1       X 1                 8.   X 2                 2.
    X 2       X 2                10.
ENDATA
"""
EXPECTED = {
    "hessian": np.array([[8, 2, 0], [2, 10, 0], [0, 0, 0]]),
    "linear": np.array([1.5, -2, 0]),
    "constant": 4.0,
    "matrix": [[2, 1, 0], [-1, 0, 3], [0, 0, 1]],
    "lower": [2, 1, -INF, 0, -INF, -1],
    "upper": [INF, 6, 0, 20, INF, INF],
}


@pytest.fixture
def read(tmp_path):
    def dense_program(text, encoding="utf-8"):
        path = tmp_path / "program.mps"
        path.write_bytes(text.encode(encoding))
        parts = read_mps(path)._asdict()
        return {name: part.toarray() if sparse.issparse(part) else part for name, part in parts.items()}

    return dense_program


def edited(old, new, text=FREE):
    assert old in text
    return text.replace(old, new)


FORMS = {
    "free": FREE,
    "fixed": FIXED,
    "windows": "\ufeff" + FIXED.replace("\n", "\r\n") + "\x1a",
    "tabs": FREE.replace(" ", "\t"),
    "capitals": FREE.upper(),
    "small letters": FREE.lower(),
    "not indented": FREE.replace("\n ", "\n"),
    "all indented": "  " + FREE.replace("\n", "\n  "),
    "no names of sets": FREE.replace(" rhs", "").replace(" rng", "").replace(" bnd", ""),
    "comments": edited(" x b -1\n", " x b -1 $ a remark\n\n* another\n"),
    "fortran": edited("1.5", "0.15D+01"),
    "a filled field": edited("FR bnd y", "FR bnd y 0"),
    "a filled field without a set": edited("FR bnd y", "FR y 0"),
    "whole matrix": edited("QUADOBJ", "QMATRIX\n y x 2"),
    "section of the objective": edited("QUADOBJ", "QSECTION cost"),
    "a named objective": edited("ROWS", "OBJNAME\n cost\nROWS\n N other", edited("x b -1", "x b -1 other 7")),
    "minimised": edited("ROWS", "OBJSENSE\n MIN\nROWS"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_program(read, form):
    assert_equal(read(FORMS[form]), EXPECTED)


def test_a_comment_may_be_in_any_code_page(read):
    assert_equal(read("* Mészáros\n" + FREE, "latin-1"), EXPECTED)


def test_free_lines_that_fit_the_fixed_fields_are_still_split(read):
    program = read("NAME\nROWS\n N  f\n G  r\nCOLUMNS\n    x f 3\n    x r 2\nRHS\n    b r 4\nENDATA\n")
    assert_equal([program["linear"], program["matrix"], program["lower"]], [[3], [[2]], [4, 0]])


@pytest.mark.parametrize(
    "sense", ["OBJSENSE MAX", "OBJSENSE MAXIMIZE", "OBJSENSE\n    MAX", "objsense\nmax", "*SENSE:Maximize"]
)
@pytest.mark.parametrize("before", ["NAME", "ROWS"])
def test_an_objective_to_maximise_is_negated(read, sense, before):
    negated = {name: -EXPECTED[name] for name in ("hessian", "linear", "constant")}
    assert_equal(read(edited(before, f"{sense}\n{before}")), EXPECTED | negated)


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        (["UP bnd x -2"], [-INF, -2]),
        (["UP bnd x -2", "LO bnd x -5"], [-5, -2]),
        (["LO bnd x -5", "UP bnd x -2"], [-5, -2]),
        (["UP bnd x 0"], [0, 0]),
        (["MI bnd x"], [-INF, INF]),
        (["FR bnd x", "UP bnd x 3"], [-INF, 3]),
        (["FX bnd x -3"], [-3, -3]),
        (["PL bnd x"], [0, INF]),
        (["LO bnd x -Infinity"], [-INF, INF]),
    ],
)
def test_bounds(read, lines, bounds):
    program = read(edited("UP bnd x 20", "\n ".join(lines)))
    assert [program["lower"][3], program["upper"][3]] == bounds


def test_ranges(read):
    program = read(edited("rng b -5", "rng a -3 b 5\n rng c -2"))
    assert_equal([program["lower"][:3], program["upper"][:3]], [[2, 6, -2], [5, 11, 0]])


REFUSED = [
    (" y cost", " m 'MARKER' 'INTORG'\n y cost", "line 11: 'y' is integer.*delete the MARKER lines"),
    ("FR bnd y", "BV bnd y", "line 19: BV makes a variable binary.*write LO and UP"),
    ("FR bnd y", "UI bnd y 3", "UI makes a variable integer"),
    ("FR bnd y", "SC bnd y 3", "semi-continuous"),
    ("FR bnd y", "XX bnd y", "is no bound"),
    ("FR bnd y", "FR bnd w", "column 'w' is not defined"),
    ("FR bnd y", "UP bnd x 3", "bounds 20 and 3"),
    ("FR bnd y", "FR other y", "sets 'bnd' and 'other'"),
    ("UP bnd x 20", "UP bnd x -2\n LO bnd x 0", "lower bound of 'x' exceeds"),
    ("1.5", "1,5", "line 8: '1,5' is no number"),
    ("1.5", "nan", "'nan' is no number"),
    ("1.5", "inf", "a coefficient is inf"),
    ("x b -1", "x b", "line 9: a name or a number is missing"),
    ("x b -1", "x a -1", "two entries in the row 'a'"),
    ("x b -1", "x d -1", "row 'd' is not defined"),
    ("L c", "L a", "two rows are named 'a'"),
    ("L c", "X c", "is no row"),
    ("rhs b 6", "rhs a 6", "in RHS twice"),
    ("rng b", "rng cost", "can have no range"),
    ("x y 2", "x y 2\n y x 2", "given twice.*QMATRIX"),
    ("QUADOBJ", "QMATRIX", "not symmetric"),
    ("QUADOBJ", "QCMATRIX a", "quadratic constraints"),
    ("QUADOBJ", "QSECTION a", "only the objective"),
    ("RANGES", "SOS", "special ordered sets"),
    ("RANGES", "RANGE", "'RANGE' is no section"),
    ("ROWS", "OBJSENSE BEST\nROWS", "Write MIN or MAX"),
    ("ROWS", "*SENSE:Minimize\nOBJSENSE MAX\nROWS", "both minimised and maximised"),
    ("ROWS", "OBJNAME a\nROWS", "no row of type N"),
    ("NAME", "My model\nNAME", "line 1: 'My model' is in no section"),
    ("QUADOBJ", "ENDATA\nQUADOBJ", "follows ENDATA"),
    ("ENDATA", "", "cut short"),
]


@pytest.mark.parametrize(("old", "new", "message"), REFUSED)
def test_what_cannot_be_read_rightly_is_refused(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(edited(old, new))


def test_a_fault_in_a_fixed_file_is_not_blamed_on_the_blanks_in_its_names(read):
    with pytest.raises(ValueError, match="line 19: the column 'X 9' is not defined"):
        read(edited("FR           X 2", "FR           X 9", FIXED))


@pytest.mark.parametrize("seed", range(5))
def test_what_highs_writes_is_read_back(tmp_path, seed):
    highspy = pytest.importorskip("highspy")
    random, m, n = np.random.default_rng(seed), 6, 8
    matrix, cost = random.normal(size=(m, n)), random.normal(size=n)
    lower = random.choice([-INF, -3.0, -2.0], m + n)
    upper = random.choice([-2.0, 0.0, 4.0], m + n)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(n, lower[m:], upper[m:])
    highs.changeColsCost(n, np.arange(n), cost)
    for row, low, high in zip(matrix, lower, upper, strict=False):
        highs.addRow(low, high, n, np.arange(n), row)
    highs.changeObjectiveOffset(2.5)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.writeModel(str(tmp_path / "written.mps"))
    program = read_mps(tmp_path / "written.mps")
    assert_allclose(program.matrix.toarray(), matrix)
    assert_allclose([*program.linear, program.constant], [*-cost, -2.5])
    assert_equal([program.lower, program.upper], [lower, upper])
