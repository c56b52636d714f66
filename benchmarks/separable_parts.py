"""Compare the default for fits with each of its two parts, on CUTEst's fits to data and without Jacobians.

Needs the extra `cutest`. Rewrites the table in docs/methods/separable.md.
"""

import os
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from pages import DOCS, rewrite

from lincon import Solver
from lincon.bench import cutest, halves, run_study
from lincon.bench.markdown import markdown_table
from lincon.strategies import MaxIterations

BUDGET = 50

NO_STEP = Solver.builder().convergence(MaxIterations(0)).build()

PARTS = {
    "Gauss-Newton": "auto(model=gauss-newton)",
    "separable alone": Solver.builder("separable").build().then(NO_STEP),
}


def is_fit_to_data(name: str) -> bool:
    """Tell whether a problem has more than two residuals for each parameter."""
    problem = cutest.load(name)
    return problem.fun.residuals(np.array(problem.x0)).size > 2 * len(problem.x0)


def main() -> None:
    """Run on the tuning half, and on the held one."""
    warnings.simplefilter("ignore")  # overflow at wild trial points is the problems' own
    rows = []
    for half, names in zip(
        ("tuning", "held"), halves(cutest.names("fit", max_n=12, max_rows=100)), strict=True
    ):
        problems = [name for name in names if is_fit_to_data(name)]
        study = run_study({"default": "auto", **PARTS}, problems, gradient=False, budget=BUDGET)
        solved = {row["solver"]: row["solved"] for row in study.summary()}
        for part in PARTS:
            rows.append(
                [
                    half,
                    len(problems),
                    part,
                    solved["default"],
                    solved[part],
                    str(study.ratio("default", part)),
                ]
            )
    header = ["half", "fits", "part", "solved by the default", "by the part", "default / part"]
    rewrite(DOCS / "methods" / "separable.md", "parts", markdown_table(header, rows))


if __name__ == "__main__":
    main()
