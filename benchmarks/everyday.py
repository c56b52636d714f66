"""Count the everyday curve fits that SciPy and lincon get right, from good starts, poor ones and none.

Rewrites the table in docs/benchmarks.md.
"""

import argparse
import functools
import os
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from everyday_models import MODELS, STARTS, Fit
from pages import BENCHMARKS, rewrite
from scipy import optimize

import lincon
from lincon.bench.markdown import markdown_table


class Attempt(NamedTuple):
    """How one solver has fared on one fit."""

    is_right: bool
    calls: int
    seconds: float


def attempt(fit: Fit, curve_fit: Callable[..., Any]) -> Attempt:
    """Run a solver at its defaults, without a Jacobian."""
    calls = 0

    @functools.wraps(fit.f)
    def counted(*arguments: Any) -> Any:
        nonlocal calls
        calls += 1
        return fit.f(*arguments)

    began = time.process_time()
    try:
        found = curve_fit(counted, fit.x, fit.y, **fit.options)
    except (RuntimeError, ValueError):
        return Attempt(False, calls, np.nan)
    seconds = time.process_time() - began
    return Attempt(fit.is_right(*found), calls, seconds)


def rows(pairs: dict[str, list[tuple[Attempt, Attempt]]]) -> Iterator[list[object]]:
    """Yield a row for each kind of start. Ratios are geometric means over the fits that both get right."""
    for start, runs in pairs.items():
        both = [(ours, theirs) for ours, theirs in runs if ours.is_right and theirs.is_right]
        calls = np.exp(np.mean([np.log(ours.calls / theirs.calls) for ours, theirs in both]))
        seconds = np.exp(np.mean([np.log(ours.seconds / theirs.seconds) for ours, theirs in both]))
        right = [sum(run.is_right for run in side) for side in zip(*runs, strict=True)]
        yield [start, len(runs), *right, right[1] - len(both), f"{calls:.2f}", f"{seconds:.0f}"]


def main() -> None:
    """Run both solvers on each fit, side by side."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--first", type=int, default=20000, help="the first seed; those below guided the design"
    )
    parser.add_argument("--count", type=int, default=30, help="fits of each model")
    parser.add_argument("-v", "--verbose", action="store_true", help="list lincon's misses; rewrite nothing")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # overflow at wild trial points is the models' own
    pairs: dict[str, list[tuple[Attempt, Attempt]]] = {start: [] for start in STARTS}
    for name in MODELS:
        for seed in range(arguments.first, arguments.first + arguments.count):
            fit = Fit(name, seed)
            ours = attempt(fit, lincon.curve_fit)
            pairs[fit.start].append((ours, attempt(fit, optimize.curve_fit)))
            if arguments.verbose and not ours.is_right:
                print(f"{name} {seed}, {fit.start}: wrong after {ours.calls} calls")
    header = ["start", "fits", "right in lincon", "in SciPy", "in SciPy alone", "calls over SciPy's", "time"]
    table = markdown_table(header, list(rows(pairs)))
    if arguments.verbose:
        print(table)
    else:
        rewrite(BENCHMARKS, "everyday", table)


if __name__ == "__main__":
    main()
