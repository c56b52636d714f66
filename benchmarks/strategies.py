"""Take the default apart on CUTEst problems, one setting or part at a time. Needs `cutest` and `plot`.

Rewrites docs/methods/ablation.md, and its picture.
"""

import argparse
import os
import warnings
from pathlib import Path
from typing import Any

# The runs are the parallel work. BLAS reads this when NumPy is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["LINCON_DISABLE_PLUGINS"] = "1"

from matplotlib.figure import Figure
from pages import DOCS, rewrite
from sample import choose
from scipy.optimize import minimize

from lincon import Solver
from lincon.bench import Study, cutest, grid, run_study
from lincon.bench.markdown import markdown_table
from lincon.strategies import MaxIterations

PICTURE = "images/strategies.png"
MAX_N, MAX_ROWS, EACH_KIND = 12, 50, 20
DEFAULT, HYBRID, EXPLORER = "auto", "buckley, then auto", "buckley"

# What the solvers are given, as arguments of `run_study`.
GIVEN: dict[str, dict[str, Any]] = {
    "gradient": {"hessian": False, "budget": 100},
    "values": {"gradient": False, "budget": 100, "tolerance": 1e-5},
    "noisy values": {"gradient": False, "budget": 100, "tolerance": 1e-5, "noise": 1e-5},
}
CHANGES = [
    *("first_step=0.1", "first_step=3", "growth=inf", "damping=0", "rescale=False", "finish_early=False"),
    *("update=bfgs", "update=zhang-xu", "line_search=strong-wolfe", "line_search=backtracking"),
    *("line_search=frugal(first_decrease=1e-4)", "globalisation=trust-region", "subproblem=primal"),
]
CHANGES_OF_DIFFERENCES = ["line_search=frugal(polish=inf)", "difference_step=1e-8"]
PAIRINGS = {"model": ["quasi-newton", "newton"], "globalisation": ["line-search", "trust-region"]}
DRAWN = ["first_step=0.1", "rescale=False", "update=bfgs", "line_search=strong-wolfe"]

SECTION = """\
`python benchmarks/strategies.py` writes this page. Each row changes one part or
[setting](../composing.md#settings-of-the-scheme) of `auto`. The last runs three of Buckley's iterations
first.

The {problems} problems are CUTEst's, with at most {max_n} variables: {each} each with no constraints, bounds
and linear constraints, picked by hash from those that are quick to evaluate. Some also served to choose the
defaults. The budget is 100 and the noise 1e-5. A cell holds the problems solved, then the
[ratio](../judging.md#the-score) to `auto` by *total*, in bold if its interval leaves out 1.

{table}

Of {runs} runs, {outside} went outside, {errors} raised and {false} are marked as false successes. From
{refuted} of those points, SLSQP with exact values and gradients gains more than twice the noise. The others
are local minima as far as the noise can show.

![Performance profiles of the default and four of its variants](../{picture})

With Hessians given, relative to the first row:

{pairings}"""


def variants(*, gradient: bool) -> dict[str, Any]:
    """Return the default, and each solver that differs from it in one thing."""
    changes = CHANGES if gradient else CHANGES + CHANGES_OF_DIFFERENCES
    solvers: dict[str, Any] = {DEFAULT: DEFAULT} | {change: f"auto({change})" for change in changes}
    explore = Solver.builder(EXPLORER).convergence(MaxIterations(3)).build()
    return solvers if gradient else solvers | {EXPLORER: EXPLORER, HYBRID: explore.then(DEFAULT)}


def cell(study: Study, label: str) -> str:
    """Return what one solver solved in one study, and its score relative to the first solver's."""
    if label not in study.solvers:
        return ""
    solved = sum(run["solved"] for run in study.records if run["solver"] == label)
    if label == study.solvers[0]:
        return str(solved)
    ratio = study.ratio(label, study.solvers[0], measure="total")
    return f"{solved}, {ratio}" if ratio.low <= 1 <= ratio.high else f"{solved}, **{ratio}**"


def is_refuted(run: dict[str, Any]) -> bool:
    """Tell whether a point that a run returned is no local minimum, by going on from it without noise."""
    problem = cutest.load(run["problem"])
    given = {"jac": problem.jac, "bounds": problem.bounds, "constraints": problem.constraints}
    lowest = minimize(problem.fun, run["x"], method="SLSQP", options={"ftol": 1e-12}, **given).fun
    return run["fun"] - lowest > 2.0 * max(run["noise"], 1e-7) * max(1.0, abs(lowest))


def describe(studies: dict[str, Study], pairings: Study) -> str:
    """Return the page of the manual."""
    table = [
        [f"`{label}`", *(cell(study, label) for study in studies.values())]
        for label in variants(gradient=False)
    ]
    rows = [row for study in studies.values() for row in study.summary()]
    counted = {"runs": "runs", "false": "false_successes", "outside": "went_outside", "errors": "errors"}
    return SECTION.format(
        problems=len(studies["gradient"].problems),
        max_n=MAX_N,
        each=EACH_KIND,
        table=markdown_table(["change", *studies], table),
        picture=PICTURE,
        pairings=markdown_table(
            ["model, globalisation", "Hessians"],
            [[label, cell(pairings, label)] for label in pairings.solvers],
        ),
        refuted=sum(
            is_refuted(run) for study in studies.values() for run in study.records if run["false_success"]
        ),
        **{word: sum(row[field] for row in rows) for word, field in counted.items()},
    )


def draw(studies: dict[str, Study]) -> Figure:
    """Draw the profiles of a few variants, in each study."""
    figure = Figure(figsize=(9.5, 3.8), layout="constrained")
    for given, ax in zip(studies, figure.subplots(1, len(studies)), strict=True):
        records = [record for record in studies[given].records if record["solver"] in (DEFAULT, *DRAWN)]
        study = Study(records, tolerance=studies[given].tolerance)
        study.plot_performance_profile(ax=ax).set_title(given, fontsize="medium")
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
    path = arguments.records and arguments.records / "hessians.jsonl"
    pairings = run_study(grid(**PAIRINGS), problems, budget=100, executor=arguments.jobs, path=path)
    rewrite(DOCS / "methods" / "ablation.md", "strategies", describe(studies, pairings))


if __name__ == "__main__":
    main()
