"""Scores, their ratios, halves, and the pooling of seeds and starts."""

import math
from functools import partial

import attrs
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, OptimizeResult
from test_study_tables import run

import lincon
from lincon.bench import Study, halves, problems, run_study
from lincon.bench.problems.sets import members
from lincon.strategies import Backtracking


def failed(solver, problem):
    return run(solver, problem, 1, 1) | {"trace_fun": [0.0]}


def test_a_score_is_the_mean_work_and_a_failure_costs_two_budgets():
    # The records have n = 2 and a budget of 50.
    study = Study([run("a", "p", 6, 12), run("a", "q", 24, 48), failed("a", "r")])
    assert study.score() == pytest.approx((2 * 8 * 100) ** (1 / 3))
    assert study.score("a", measure="total") == pytest.approx((4 * 16 * 100) ** (1 / 3))
    assert study.summary()[0]["score"] == study.score()


def test_giving_up_never_pays():
    slow = run("slow", "p", 150, 150) | {"points": 10**6}
    study = Study([slow, failed("quitter", "p")])
    assert study.ratio("slow", "quitter").value == pytest.approx(0.5)
    assert study.ratio("slow", "quitter", measure="points").value == 1


@pytest.mark.parametrize("known", [True, False])
def test_a_score_is_the_same_alone_and_among_five_others(known):
    chosen = [problems.load(name) for name in ("hs1", "hs2", "hs21", "hs35", "hs62")]
    chosen = chosen if known else [attrs.evolve(problem, minimum=None) for problem in chosen]
    hasty = {"hasty": partial(lincon.minimize, maxiter=6)}
    alone = run_study(hasty, chosen, budget=30)
    among = run_study(["auto", "luksan", hasty, "slsqp", "buckley", "brent"], chosen, budget=30)
    assert 0 < alone.summary()[0]["solved"] < among.summary()[0]["solved"]
    for measure in "cost", "total":
        assert alone.score(measure=measure) == among.score("hasty", measure=measure)


def test_the_interval_is_paired():
    costs = {"a": [1, 2, 5, 10, 20, 50], "b": [2, 4, 10, 20, 40, 100]}
    study = Study([run(name, f"p{k}", c, c) for name in costs for k, c in enumerate(costs[name])])
    assert study.ratio("a", "b") == pytest.approx((0.5, 0.5, 0.5))
    assert str(study.ratio("b", "a")) == "2.00 (2.00-2.00)"


def race(seeds_of):
    costs = {"a": [10] * 6, "b": [8, 12, 9, 11, 6, 13]}
    return Study(
        run(name, f"p{k}", cost, cost) | {"seed": seed}
        for name in costs
        for k, cost in enumerate(costs[name])
        for seed in range(seeds_of(k))
    )


@pytest.mark.parametrize("seeds_of", [lambda _: 20, lambda k: 1 + 30 * (k == 4)])
def test_repeats_neither_narrow_an_interval_nor_weigh_a_problem(seeds_of):
    once, often = race(lambda _: 1), race(seeds_of)
    ratio = often.ratio("b", "a")
    assert ratio == pytest.approx(once.ratio("b", "a"))
    assert ratio.low < ratio.value == pytest.approx(often.score("b") / often.score("a"))
    assert ratio.high > 1
    for field in "compared", "cost_low", "total_high", "score", "ratio_low":
        assert often.summary()[1][field] == pytest.approx(once.summary()[1][field])


def test_bad_requests_name_the_remedy():
    study = Study([run("a", "p", 1, 1), run("a", "q", 1, 1), run("b", "p", 1, 1)])
    assert study.summary()[1]["ratio"] is None
    assert math.isnan(study.ratio("a", "a").low)
    for request, message in [
        (study.score, "whose score"),
        (partial(study.score, "c"), "Unknown solver"),
        (partial(study.score, "a", measure="totl"), "Did you mean 'total'"),
        (partial(study.ratio, "a", "b"), "did not run the same"),
        (partial(halves, [lincon.Problem(sum, [1.0])]), "Give each a name"),
    ]:
        with pytest.raises(ValueError, match=message):
            request()


def test_starts_differ_are_feasible_and_are_the_same_for_every_solver():
    def stay(fun, x0, **_):
        return OptimizeResult(x=x0)

    row = LinearConstraint([[1, 1, 1]], 300, 300)
    problem = lincon.Problem(lambda x: x @ x, [100.0, 200.0, 0.0], constraints=row, minimum=3e4)
    study = run_study({"a": stay, "b": stay}, problem, starts=4)
    first, second = (np.array([run["x"] for run in study.records[k::2]]) for k in (0, 1))
    assert first[0].tolist() == problem.x0
    assert np.array_equal(first, second)
    assert len(np.unique(first, axis=0)) == 4
    assert first.sum(axis=1) == pytest.approx(300)
    assert np.abs(first - problem.x0).max() < 25
    assert [run["start_value"] for run in study.records[::2]] == pytest.approx((first**2).sum(axis=1))
    assert [row["runs"] for row in study.summary()] == [4, 4]
    assert "problem-1, start 3" in study.table_by_problem()


def test_each_seed_gives_the_runs_of_a_study_with_that_seed_alone(tmp_path):
    study = partial(run_study, "auto", "hs35", gradient=False, noise=1e-4, budget=10)
    pooled = study(seed=range(2))
    apart = [study(seed=seed, path=tmp_path / "runs.jsonl").records[0]["trace_fun"] for seed in (0, 1)]
    assert [run["trace_fun"] for run in pooled.records] == apart
    assert apart[0] != apart[1]
    assert Study.load(tmp_path / "runs.jsonl").score() == pooled.score()


def test_the_seed_reaches_strategies_unless_the_solver_has_its_own():
    def first_draws(bind):
        draws = []

        class Drawing(Backtracking):
            def search(self, line, memory):
                draws.append(memory.random.random())
                raise RuntimeError

        run_study(bind(lincon.Solver.builder().line_search(Drawing()).build()), "hs1", seed=[1, 2])
        return draws

    assert len(set(first_draws(lambda solver: solver))) == 2
    assert len(set(first_draws(lambda solver: partial(solver, seed=7)))) == 1


def test_a_problem_keeps_its_half_in_any_company_and_any_form():
    tuning, held = halves("all")
    assert sorted(tuning + held) == sorted(problems.names())
    assert halves(problems.names()[::-3]) == tuple(
        [n for n in problems.names()[::-3] if n in h] for h in (tuning, held)
    )
    assert [problem.name for problem in halves(map(problems.load, problems.names()))[1]] == held
    assert halves({"HS1": "hs35", "hs35": "hs1"}) == ({"HS1": "hs35"}, {"hs35": "hs1"})


def test_a_large_set_splits_about_evenly():
    pytest.importorskip("optiprofiler")
    count = len(members("cutest-small-unconstrained"))
    assert 0.4 * count < len(halves("cutest-small-unconstrained")[0]) < 0.6 * count
