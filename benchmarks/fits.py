"""Count the evaluations on CUTEst's fits: against SciPy's trf, and without each part of the model.

Needs the extra `cutest`. Rewrites the table in docs/benchmarks.md.
"""

import argparse
import functools
import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

os.environ.setdefault("OMP_NUM_THREADS", "1")

import attrs
from pages import BENCHMARKS, rewrite
from sample import choose
from scipy.optimize import least_squares

from lincon import Solver
from lincon.bench import Study, run_study
from lincon.bench.markdown import markdown_table
from lincon.strategies import GaussNewton
from lincon.strategies.model import gauss_newton

COUNT, MAX_N, MAX_ROWS, BUDGET = 60, 12, 40, 100
HEADER = ["solver", "solved", "false successes", "compared", "cost", "total"]


@attrs.frozen(kw_only=True)
class Without(GaussNewton):
    """The model, with one method of its state doing nothing."""

    method: str

    def estimate(self, *arguments: Any) -> Any:
        with self._disabled():
            return super().estimate(*arguments)

    def revise(self, *arguments: Any) -> Any:
        with self._disabled():
            return super().revise(*arguments)

    def _disabled(self) -> Any:
        return mock.patch.object(gauss_newton._Fit, self.method, return_value=None)


@attrs.frozen(kw_only=True)
class AlwaysDifferences(GaussNewton):
    """The model, which finds the differences taken before it can offer an update in their place."""

    def estimate(self, lagrangian: Any, memory: Any) -> Any:
        lagrangian.task.fit_jacobian(lagrangian.point)
        return super().estimate(lagrangian, memory)


def contenders(*, jacobian: bool) -> dict[str, Any]:
    """Return trf, limited only by the study's budget; and lincon as its users meet it, whole and in part."""
    models = {
        "without learnt curvature": Without(method="_learn_second_order"),
        "without corrected steps": Without(method="_corrected"),
    }
    if not jacobian:  # with one, the default is Gauss-Newton alone and updates no Jacobian
        models = {
            "Gauss-Newton alone": GaussNewton(),
            **models,
            "without secant Jacobians": AlwaysDifferences(),
        }
    builders = {"lincon": Solver.builder()}
    builders |= {label: Solver.builder().model(model) for label, model in models.items()}
    return {"trf": functools.partial(least_squares, max_nfev=10**6)} | {
        label: functools.partial(builder.build(), check_restarts=True) for label, builder in builders.items()
    }


def rows(given: str, study: Study) -> Iterator[list[object]]:
    """Yield a row for each solver, relative to trf."""
    for row in study.summary("trf"):
        means = (_mean(row, name) for name in ("cost", "total"))
        yield [given, row["solver"], row["solved"], row["false_successes"], row["compared"], *means]


def _mean(row: dict[str, Any], name: str) -> str:
    if row["solver"] == "trf":
        return "1"
    return f"{row[name]:.2f} ({row[f'{name}_low']:.2f}-{row[f'{name}_high']:.2f})"


def main() -> None:
    """Run with the Jacobian, and then without."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2, help="processes (default: 2)")
    parser.add_argument("-v", "--verbose", action="store_true", help="print each run's counts too")
    arguments = parser.parse_args()
    names, table = choose(["fit"], COUNT, max_n=MAX_N, max_rows=MAX_ROWS, quick=True), []
    # Overflow at wild trial points is the problems' own, and would bury the table.
    with ProcessPoolExecutor(arguments.jobs, initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        for given, jacobian in {"Jacobian": True, "values": False}.items():
            study = run_study(
                contenders(jacobian=jacobian), names, gradient=jacobian, budget=BUDGET, executor=pool
            )
            if failed := [run for run in study.records if run["outcome"] == "error"]:
                raise SystemExit("{solver} raised on {problem}: {message}".format(**failed[0]))
            if arguments.verbose:
                print(study.table_by_problem(), end="\n\n")
            table += rows(given, study)
    header = [f"{len(names)} fits, given", *HEADER]
    rewrite(BENCHMARKS, "fits", markdown_table(header, table))


if __name__ == "__main__":
    main()
