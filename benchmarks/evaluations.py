"""Count the evaluations that lincon and SciPy's solvers need on CUTEst problems. Needs the extra `cutest`.

With `all` and the default settings it rewrites the table in docs/benchmarks.md, and otherwise it only prints.
A point counts once, whether the objective, a nonlinear constraint or a derivative is evaluated there.
"""

import argparse
import functools
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

# The runs are the parallel work. BLAS reads this when NumPy is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import attrs
from pages import BENCHMARKS, rewrite
from sample import choose
from scipy.optimize import NonlinearConstraint, minimize

from lincon import Problem, Solver
from lincon.bench import Study, cutest, run_study
from lincon.bench.markdown import markdown_table

MAX_ROWS = 300
HEADER = ["problems", "peer", "solved", "false successes", "went outside", "compared", "cost", "total"]


def tight(method: str, **tolerances: float) -> dict[str, Any]:
    """Return a method with SciPy's defaults, and with tolerances that let it reach the target."""
    options = tolerances | {"maxiter": 10_000}
    return {
        f"{method}, tight": functools.partial(minimize, method=method, options=options),
        method: method.lower(),
    }


SLSQP, LBFGSB = tight("SLSQP", ftol=1e-12), tight("L-BFGS-B", ftol=1e-14, gtol=1e-9)
COBYQA = {"COBYQA": "cobyqa"}


@attrs.frozen
class Suite:
    """Which problems to take, whom to compare with, and the arguments of `run_study`."""

    title: str
    kinds: list[str]
    max_n: int
    count: int
    peers: dict[str, Any]
    settings: dict[str, Any]

    @property
    def nonlinear(self) -> bool:
        """Whether some constraints are functions."""
        return self.kinds[0] in ("equality", "inequality")


_BOX, _GRADIENT = ["none", "bounds"], {"budget": 100}
_VALUES = {"gradient": False, "budget": 100, "tolerance": 1e-5}
_BY_VALUES = COBYQA | {"SLSQP": "slsqp"}
SUITES = {
    "gradient": Suite("linear, gradient", ["linear"], 120, 80, SLSQP, _GRADIENT),
    "values": Suite("linear, values", ["linear"], 25, 48, _BY_VALUES, _VALUES),
    "noisy": Suite("linear, noisy values", ["linear"], 25, 48, COBYQA, _VALUES | {"noise": 1e-5}),
    "box": Suite("bounds or none, gradient", _BOX, 60, 80, LBFGSB, _GRADIENT),
    "box-values": Suite("bounds or none, values", _BOX, 12, 48, COBYQA | {"L-BFGS-B": "l-bfgs-b"}, _VALUES),
    "equality": Suite("nonlinear equalities, derivatives", ["equality"], 25, 60, SLSQP, _GRADIENT),
    "inequality": Suite("nonlinear inequalities, derivatives", ["inequality"], 25, 60, SLSQP, _GRADIENT),
    "nonlinear-values": Suite("nonlinear inequalities, values", ["inequality"], 12, 48, _BY_VALUES, _VALUES),
}


def without_jacobians(name: str) -> Problem:
    """Return a problem whose constraints give values only. A study withholds just the gradient."""
    problem = cutest.load(name)
    constraints = [
        NonlinearConstraint(given.fun, given.lb, given.ub)
        if isinstance(given, NonlinearConstraint)
        else given
        for given in problem.constraints
    ]
    return attrs.evolve(problem, constraints=constraints)


def measure(name: str, arguments: argparse.Namespace) -> Study:
    """Run one suite."""
    suite = SUITES[name]
    as_shipped = functools.partial(Solver.builder(arguments.preset).build(), check_restarts=True)
    solvers = {"lincon": as_shipped} | suite.peers
    count = arguments.count or suite.count
    names = choose(suite.kinds, count, max_n=suite.max_n, max_rows=MAX_ROWS, quick=suite.kinds is _BOX)
    withheld = suite.nonlinear and not suite.settings.get("gradient", True)
    # Overflow at wild trial points is the problems' own, and would bury the tables.
    with ProcessPoolExecutor(arguments.jobs, initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        return run_study(
            solvers,
            list(map(without_jacobians, names)) if withheld else names,
            hessian=False,  # The peers take none.
            time_limit=arguments.time_limit,
            path=arguments.records and arguments.records / f"{name}.jsonl",
            executor=pool,
            **suite.settings,
        )


def rows(suite: Suite, study: Study) -> Iterator[list[object]]:
    """Yield a row for each peer. Where a cell has two counts, lincon's is the first."""
    for peer in suite.peers:
        summary = {row["solver"]: row for row in study.summary(peer)}
        ours, theirs = summary["lincon"], summary[peer]
        counts = [f"{ours[name]}, {theirs[name]}" for name in ("solved", "false_successes", "went_outside")]
        means = [
            _mean(ours, name)
            for name in (("cost_points", "points") if suite.nonlinear else ("cost", "total"))
        ]
        yield [
            f"{len(study.problems)} {suite.title}, n ≤ {suite.max_n}",
            peer,
            *counts,
            ours["compared"],
            *means,
        ]


def _mean(row: dict[str, Any], name: str) -> str:
    if row[f"{name}_low"] is None:
        return "-"
    return f"{row[name]:.2f} ({row[f'{name}_low']:.2f}-{row[f'{name}_high']:.2f})"


def shortfalls(study: Study) -> Iterator[str]:
    """Yield a line for each run of lincon that missed its target or claimed too much."""
    for run in study.records:
        if run["solver"] == "lincon" and (run["false_success"] or not run["solved"]):
            flags = "".join(f", {flag}" for flag in ("false_success", "stationary") if run[flag])
            yield (
                f"- {run['problem']}{flags}: f = {run['fun']}, target {run['target']}, "
                f"{run['evaluations']} evaluations. {run['message']}"
            )


def main() -> None:
    """Run the suites that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=[*SUITES, "all"])
    parser.add_argument("--preset", default="auto", help="lincon's solver (default: auto)")
    parser.add_argument("--count", type=int, help="the most problems (default: the suite's own)")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for one run (default: 10)")
    parser.add_argument("--jobs", type=int, default=2, help="processes (default: 2)")
    parser.add_argument("--records", type=Path, metavar="FOLDER", help="keep the runs here, and resume")
    parser.add_argument("-v", "--verbose", action="store_true", help="list the runs that fell short")
    arguments = parser.parse_args()
    studies = {
        name: measure(name, arguments) for name in (SUITES if "all" in arguments.suites else arguments.suites)
    }
    table = markdown_table(
        HEADER, [row for name, study in studies.items() for row in rows(SUITES[name], study)]
    )
    ends = Counter(run["outcome"] for study in studies.values() for run in study.records)
    table += (
        f"\n\nOf {ends.total()} runs, {ends['time_limit']} met the time limit and {ends['error']} raised."
    )
    is_standard = all(
        getattr(arguments, name) == parser.get_default(name) for name in ("preset", "count", "time_limit")
    )
    if is_standard and "all" in arguments.suites:
        rewrite(BENCHMARKS, "evaluations", table)
    else:
        print(table)
    for name, study in studies.items() if arguments.verbose else []:
        print(f"\n{name}:", *shortfalls(study), sep="\n")


if __name__ == "__main__":
    main()
