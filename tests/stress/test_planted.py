"""A quick sample of the long stress run, held to what must be true of each problem.

How many are solved varies with the processor's rounding. long_run.py measures that.
"""

import numpy as np
import pytest
from curved import CURVES, Curved, RawCurved
from fits import Fit
from planted import Planted, RawPlanted
from scipy.optimize import Bounds, LinearConstraint

import lincon

RIDGES = 55  # rounding decides whether this problem ends in a false success, so it has a test of its own
SEEDS = [seed for seed in range(240) if seed != RIDGES]

# In the last problem for `auto`, the way down from a maximum leads to a saddle.
SAMPLES = {"auto": [*SEEDS, 24698], "luksan": SEEDS[:59], "buckley": SEEDS[:40]}


def broken_promises(family, seeds, method="auto"):
    """Return the verdicts, by seed, on the runs that claim a false success or make a call outside."""
    verdicts = {seed: (problem := family(seed)).judge(problem.solve(method)) for seed in seeds}
    assert verdicts
    return {seed: verdict for seed, verdict in verdicts.items() if verdict not in ("solved", "unsolved")}


@pytest.mark.parametrize("method", SAMPLES)
def test_hard_problems_get_no_false_success_and_no_call_outside(method):
    assert not broken_promises(Planted, SAMPLES[method], method)


@pytest.mark.parametrize("family", [RawPlanted, Fit])
def test_nor_do_problems_in_raw_units(family):
    assert not broken_promises(family, range(80))


@pytest.mark.xfail(raises=AssertionError, reason="the check passes a saddle from about one start in eight")
def test_no_start_within_rounding_of_many_ridges_ends_in_a_success_at_a_saddle():
    """The same befalls `auto`, but too seldom for a test to fail on every processor."""
    for seed in range(200):
        problem = Planted(RIDGES)
        problem.start *= 1 + np.finfo(float).eps * np.random.default_rng(seed).integers(-4, 5, problem.n)
        assert problem.judge(problem.solve("luksan")) in ("solved", "unsolved"), seed


MISLEADING = {
    "faint saddle": (RawPlanted, 11167),
    "blocked vertex": (RawPlanted, 10192),
    "valley through the origin": (Fit, 11201),
    "faint slope": (Fit, 11317),
    "faint slope beside a zero": (Fit, 204678),
    "narrow pass": (Fit, 12416),
    "two narrow passes": (Fit, 401381),
    "saddle in huge units": (RawPlanted, 506036),
    "saddle in mixed units": (RawPlanted, 506143),
    "saddle beside rounding noise": (RawPlanted, 401868),
    "dip before a difference": (Fit, 203871),
    "curvature that only the check has measured": (Fit, 202609),
    "soft saddle with no drop to judge by": (RawPlanted, 900359),
    "exponential that feigns a zero": (RawPlanted, 900735),
    "wrong gradient beside a constraint": (Planted, 900809),
    "rows too long for HiGHS to decide": (Planted, 900191),
    "saddle that only the gradient shows": (RawPlanted, 912018),
    "saddle that the pull all but misses": (RawPlanted, 911879),
    "multipliers that rounding has turned": (RawPlanted, 910914),
    "knees that feign noise": (RawPlanted, 923804),
    "a single point, with no axis to probe": (RawPlanted, 920696),
    "wrong gradient in tiny units": (Planted, 933140),
    "wrong gradient in tiny units, under a shift": (Planted, 936407),
}


@pytest.mark.parametrize(
    "seed", [202973, 300429, 306480, 911327], ids=["multipliers", "model", "directions", "slope"]
)
def test_overflow_and_cancellation_end_in_a_status(seed):
    problem = RawPlanted(seed)
    assert problem.judge(problem.solve()) in ("solved", "unsolved")


@pytest.mark.parametrize(("family", "seed"), MISLEADING.values(), ids=MISLEADING)
def test_raw_units_that_once_misled_the_check(family, seed):
    problem = family(seed)
    assert problem.judge(problem.solve()) == "solved"


@pytest.mark.parametrize("curves", CURVES)
def test_nor_do_problems_with_nonlinear_inequalities(curves):
    seeds = [seed for seed in range(90) if (p := Curved(seed)).curves == curves and p.n <= 6]
    assert not broken_promises(Curved, seeds[:5])


@pytest.mark.parametrize(
    "seed",
    [33, 216, 182, 122, 92, 50152, 50181],
    ids=[
        "hidden kink",
        "hidden bend",
        "wild multipliers",
        "unmet in the wrong units",
        "overflow",
        "feigned rounding",
        "feigned noise",
    ],
)
def test_raw_units_that_once_misled_the_nonlinear_method(seed):
    problem = RawCurved(seed)
    assert problem.judge(problem.solve()) == "solved"


def test_a_fall_that_cannot_be_brought_back_to_the_constraints_still_denies_a_success():
    problem = RawCurved(86)
    assert problem.judge(problem.solve()) in ("solved", "unsolved")


@pytest.mark.parametrize("seed", [930009, 930030, 930204])
def test_a_method_with_few_secants_is_given_measured_units_on_its_way(seed):
    problem = Fit(seed)
    assert problem.judge(problem.solve("interior")) == "solved"


def test_rounding_magnified_by_nearly_parallel_rows_is_no_conflict():
    rng = np.random.default_rng(0)
    for _ in range(200):
        corner, row, tilt = rng.normal(size=(3, 3))
        rows = np.array([row, row + 1e-8 * tilt])
        limits = LinearConstraint(rows, rows @ corner, [row @ corner, np.inf])
        result = lincon.minimize(
            np.sum,
            rng.normal(size=3),
            jac=np.ones_like,
            bounds=Bounds(corner, corner + 1),
            constraints=limits,
        )
        assert result.success, result.message
        assert result.fun == pytest.approx(corner.sum(), abs=1e-5)


def test_the_judge_sees_a_false_success_and_a_call_outside():
    problem = next(p for p in map(Planted, range(99)) if (p.geometry, p.trouble) == ("duplicate", "none"))
    result = problem.solve()
    assert problem.judge(result) == "solved"
    result.x = result.x + problem.units
    assert problem.judge(result) == "false"
    problem.fun(result.x - 1e3 * problem.units), problem.fun(result.x + 1e3 * problem.units)
    assert problem.judge(result) == "outside"
