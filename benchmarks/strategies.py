"""Take the default apart on CUTEst problems, one setting or part at a time. Needs `cutest` and `plot`.

Rewrites the last section of docs/studies.md, and its picture.
"""

import argparse
import itertools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

# The runs are the parallel work. BLAS reads this when NumPy is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["LINCON_DISABLE_PLUGINS"] = "1"

import attrs
import numpy as np
from matplotlib.figure import Figure
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from pages import DOCS, rewrite
from sample import choose
from scipy.optimize import minimize

from lincon import Solver
from lincon.bench import Study, cutest, run_study
from lincon.bench.markdown import markdown_table
from lincon.strategies import MaxIterations

PICTURE = "images/strategies.png"
MAX_N, MAX_ROWS, EACH_KIND = 12, 50, 20
DEFAULT, HYBRID, EXPLORER = "auto", "buckley, then auto", "buckley"

# What the solvers are given, as arguments of `run_study`.
GIVEN: dict[str, dict[str, Any]] = {
    "gradient": {"budget": 100},
    "values": {"gradient": False, "budget": 100, "tolerance": 1e-5},
    "noisy values": {"gradient": False, "budget": 100, "tolerance": 1e-5, "noise": 1e-5},
}
CHANGES = [
    *("first_step=0.1", "first_step=3", "growth=inf", "damping=0", "rescale=False", "finish_early=False"),
    *("update=bfgs", "update=zhang-xu", "line_search=strong-wolfe", "line_search=backtracking"),
    *("line_search=frugal(first_decrease=1e-4)", "globalisation=trust-region"),
]
CHANGES_OF_DIFFERENCES = ["line_search=frugal(polish=inf)", "difference_step=1e-8"]
PAIRINGS = list(itertools.product(["quasi-newton", "newton"], ["line-search", "trust-region"]))
DRAWN = ["first_step=0.1", "rescale=False", "update=bfgs", "line_search=strong-wolfe"]

SECTION = """\
`python benchmarks/strategies.py` writes this section. Each row changes one part or
[setting](composing.md#settings-of-the-scheme) of `auto`. The last two rows are Buckley's method
and a hybrid that gives it three iterations before `auto` takes over.

The {problems} problems are from CUTEst, with at most {max_n} variables: {each} each with no constraints, with
bounds and with linear constraints, picked by a hash of their names from those that are quick to evaluate.
A run gets 100 (n + 1) evaluations, and the noise is 1e-5. *Total* is the evaluations of the whole run,
relative to `auto`, with its 95% interval; bold marks an interval that leaves out 1. The check judges and does
not help.

{table}

Of the {runs} runs, {outside} went outside the constraints and {errors} raised. The study marks {false} as
false successes. From {refuted} of those points, SLSQP with exact values and gradients gains more than twice
the noise; the others are local minima as far as the noise can show. The defaults were chosen on CUTEst
problems too, some of them the same.

![Performance profiles of the default and four of its variants]({picture})

A study passes no Hessians, so the models are compared apart: on the same problems, with the gradient and the
Hessian, and the check's help. *Calls* are those of f, relative to the first row, as a geometric mean over the
{alike} problems on which all four succeed with the same value.

{pairings}"""


def variants(*, gradient: bool) -> dict[str, Any]:
    """Return the default, and each solver that differs from it in one thing."""
    changes = CHANGES if gradient else CHANGES + CHANGES_OF_DIFFERENCES
    solvers: dict[str, Any] = {DEFAULT: DEFAULT} | {change: f"auto({change})" for change in changes}
    explore = Solver.builder(EXPLORER).convergence(MaxIterations(3)).build()
    return solvers if gradient else solvers | {EXPLORER: EXPLORER, HYBRID: explore.then(DEFAULT)}


def cells(row: dict[str, Any] | None) -> list[str]:
    """Return what one solver solved in one study, and at what cost."""
    if row is None:
        return ["", ""]
    low, high = row["total_low"], row["total_high"]
    total = f"{row['total']:.2f}" + (f" ({low:.2f}-{high:.2f})" if row["solver"] != DEFAULT else "")
    return [str(row["solved"]), total if low <= 1 <= high else f"**{total}**"]


def is_refuted(run: dict[str, Any]) -> bool:
    """Tell whether a point that a run returned is no local minimum, by going on from it without noise."""
    problem = cutest.load(run["problem"])
    given = {"jac": problem.jac, "bounds": problem.bounds, "constraints": problem.constraints}
    lowest = minimize(problem.fun, run["x"], method="SLSQP", options={"ftol": 1e-12}, **given).fun
    return run["fun"] - lowest > 2.0 * max(run["noise"], 1e-7) * max(1.0, abs(lowest))


def with_hessian(name: str) -> list[tuple[bool, float, int]]:
    """Return each pairing's success, value and calls on one problem."""
    problem = attrs.evolve(cutest.load(name), hess=s2mpj_load(name.removeprefix("cutest:")).hess)
    solvers = (Solver.builder().model(model).globalisation(way).build() for model, way in PAIRINGS)
    results = (solver.solve(problem, maxfev=100 * (len(problem.x0) + 1)) for solver in solvers)
    return [(result.success, result.fun, result.nfev) for result in results]


def compare_pairings(problems: list[str], jobs: int) -> dict[str, Any]:
    """Return the table of each model with each globalisation, and how many problems it compares."""
    with ProcessPoolExecutor(jobs) as pool:
        success, value, calls = np.array(list(pool.map(with_hessian, problems)), dtype=float).T
    alike = success.all(axis=0) & np.isclose(value, value[0], rtol=1e-5, atol=1e-6).all(axis=0)
    ratios = np.exp(np.log(calls[:, alike] / calls[0, alike]).mean(axis=1))
    rows = [
        [f"`{model}`", f"`{way}`", int(count), f"{ratio:.2f}"]
        for (model, way), count, ratio in zip(PAIRINGS, success.sum(axis=1), ratios, strict=True)
    ]
    table = markdown_table(["model", "globalisation", "successes", "calls"], rows)
    return {"pairings": table, "alike": alike.sum()}


def describe(studies: dict[str, Study], pairings: dict[str, Any]) -> str:
    """Return the section of the manual."""
    summaries = [{row["solver"]: row for row in study.summary(DEFAULT)} for study in studies.values()]
    header = ["change", *(title for given in studies for title in (f"{given}: solved", "total"))]
    table = [
        [f"`{label}`", *(cell for summary in summaries for cell in cells(summary.get(label)))]
        for label in variants(gradient=False)
    ]
    rows = [row for summary in summaries for row in summary.values()]
    counted = {"runs": "runs", "false": "false_successes", "outside": "went_outside", "errors": "errors"}
    return SECTION.format(
        problems=len(studies["gradient"].problems),
        max_n=MAX_N,
        each=EACH_KIND,
        table=markdown_table(header, table),
        picture=PICTURE,
        **pairings,
        refuted=sum(
            is_refuted(run) for study in studies.values() for run in study.records if run["false_success"]
        ),
        **{word: sum(row[field] for row in rows) for word, field in counted.items()},
    )


def draw(studies: dict[str, Study]) -> Figure:
    """Draw the profiles of a few variants, with and without a gradient."""
    figure = Figure(figsize=(8, 7), layout="constrained")
    for given, ax in zip(("gradient", "values"), figure.subplots(2), strict=True):
        records = [record for record in studies[given].records if record["solver"] in (DEFAULT, *DRAWN)]
        study = Study(records, tolerance=studies[given].tolerance)
        study.plot_performance_profile(ax=ax).set_title(f"Given: {given}")
    return figure


def main() -> None:
    """Run the studies, and rewrite the manual."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2, help="processes (default: 2)")
    parser.add_argument("--records", type=Path, metavar="FOLDER", help="keep the runs here, and resume")
    arguments = parser.parse_args()
    # Overflow at wild trial points is the problems' own. The workers read the variable.
    warnings.simplefilter("ignore")
    os.environ["PYTHONWARNINGS"] = "ignore"
    problems = [
        name
        for kind in ("none", "bounds", "linear")
        for name in choose([kind], EACH_KIND, max_n=MAX_N, max_rows=MAX_ROWS, quick=True)
    ]
    studies = {
        given: run_study(
            variants(gradient=settings.get("gradient", True)),
            problems,
            executor=arguments.jobs,
            path=arguments.records and arguments.records / f"{given}.jsonl",
            **settings,
        )
        for given, settings in GIVEN.items()
    }
    draw(studies).savefig(DOCS / PICTURE, dpi=110)
    rewrite(DOCS / "studies.md", "strategies", describe(studies, compare_pairings(problems, arguments.jobs)))


if __name__ == "__main__":
    main()
