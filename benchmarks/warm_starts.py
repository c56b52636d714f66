"""Count the evaluations along a sequence of nearby problems, from cold and from warm starts.

Rewrites the table in docs/benchmarks.md.
"""

import argparse

import attrs
import numpy as np
from families import FAMILIES
from pages import BENCHMARKS, rewrite

import lincon
from lincon import Problem
from lincon.bench.markdown import markdown_table

SIZE, STEPS = 20, 20


def tilted(problem: Problem, tilt: np.ndarray, gradient: bool) -> Problem:
    """Return the problem with a linear term added."""
    jac = (lambda x: problem.jac(x) + tilt) if gradient else None
    return attrs.evolve(problem, fun=lambda x: problem.fun(x) + tilt @ x, jac=jac, minimum=None)


def costs(family: str, gradient: bool) -> tuple[int, int]:
    """Return the calls from the usual start and from the last result, as the tilt grows by 1% a step."""
    random, solver = np.random.default_rng(0), lincon.Solver.builder().build()
    base = FAMILIES[family](SIZE, random)
    tilt = 0.01 * np.abs(base.jac(solver.solve(base).x)).mean() * random.normal(size=SIZE)
    cold_calls, warm_calls, warm = 0, 0, None
    for step in range(STEPS):
        problem = tilted(base, step * tilt, gradient)
        cold = solver.solve(problem)
        warm = solver.solve(attrs.evolve(problem, x0=warm.x if warm else problem.x0), warm_start=warm)
        if not (cold.success and warm.success):
            raise RuntimeError(f"{family} was not solved at step {step}: {cold.message} {warm.message}")
        cold_calls, warm_calls = cold_calls + cold.nfev, warm_calls + warm.nfev
    return cold_calls, warm_calls


def main() -> None:
    """Run each family with its gradient, and then without."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows = []
    for family in FAMILIES:
        pairs = costs(family, gradient=True), costs(family, gradient=False)
        rows.append([family, *(f"{warm / cold:.2f}" for cold, warm in pairs)])
    rewrite(BENCHMARKS, "warm-starts", markdown_table(["family", "gradient", "values"], rows))


if __name__ == "__main__":
    main()
