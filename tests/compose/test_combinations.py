"""Whatever the builder accepts, works."""

import importlib
import itertools
from pathlib import Path

import attrs
import numpy as np
import pytest
from evidence import KKT_PRESETS, PRESETS, preset

from lincon import IncompatibleStrategies, Solver
from lincon.bench import problems
from lincon.plugins.registry import entries

KINDS = ("update", "line_search", "active_set", "removal_test", "directions")
WITH_INEQUALITIES = ("hs35", "hs62", "hs86")
WITH_EQUALITIES = ("bvp1", "parabola-rosenbrock", "powell-exponential")


def accepted(name):
    """Return every solver that can be built from a preset, by its choice of parts."""
    kinds = [kind for kind in KINDS if kind in preset(name).composition]
    solvers = {}
    for choice in itertools.product(*([(kind, entry.name) for entry in entries(kind)] for kind in kinds)):
        builder = Solver.builder(name)
        for kind, part in choice:
            builder = getattr(builder, kind)(part)
        try:
            solvers[choice] = builder.build()
        except IncompatibleStrategies:
            continue
    return solvers


def pairwise(choices):
    """Yield few choices that between them hold every pair of parts."""
    pairs = {choice: set(itertools.combinations(choice, 2)) for choice in choices}
    missing = set().union(*pairs.values())
    while missing:
        best = max(pairs, key=lambda choice: len(pairs[choice] & missing))
        missing -= pairs[best]
        yield best


def cases():
    """Presets that differ only in their parts give equal compositions, which run once."""
    found = {}
    for name in PRESETS:
        solvers = accepted(name)
        for choice in pairwise(solvers):
            label = "/".join([name, *(part for _, part in choice)])
            found.setdefault(str(solvers[choice].composition), pytest.param(name, solvers[choice], id=label))
    return list(found.values())


@pytest.fixture(scope="module")
def minima():
    solver = preset("auto")
    return {name: solver.solve(problems.load(name), tol=1e-12).x for name in WITH_EQUALITIES}


@pytest.mark.parametrize(("name", "solver"), cases())
def test_a_combination_reaches_known_minima(name, solver, minima):
    uncontrolled = "full-step" in solver.name
    names = WITH_EQUALITIES if name in KKT_PRESETS else ["hs35"] if uncontrolled else WITH_INEQUALITIES
    for problem in map(problems.load, names):
        # The manual's limit: from 1e-3, rounding decides whether Broyden's full steps converge there.
        distance = 1e-4 if problem.name == "bvp1" and "broyden" in solver.name else 1e-3
        start = minima[problem.name] + distance if uncontrolled and problem.name in minima else problem.x0
        result = solver.solve(attrs.evolve(problem, x0=start))
        assert result.success, f"{problem.name}: {result.status.name}"
        assert np.isclose(result.fun, problem.minimum, rtol=1e-6, atol=1e-8), f"{problem.name}: {result.fun}"


def test_the_manuals_table_is_current(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    script = importlib.import_module("combinations")
    assert script.table() in script.PAGE.read_text(encoding="utf-8"), "Run benchmarks/combinations.py."
