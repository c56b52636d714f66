"""One number for a solver, which charges its failures and owes nothing to the other solvers."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from lincon.bench.studies.means import geometric_mean
from lincon.bench.studies.records import Record, case
from lincon.plugins.hooks import describe_unknown

MEASURES = {"cost": "cost", "total": "evaluations", "cost_points": "cost_points", "points": "points"}
"""Each way to count a run's work, and the field of its record that holds the count."""

PENALTY = 2
"""A failure is charged this many budgets."""


class Ratio(NamedTuple):
    """One solver's score over another's, so that below 1 is better.

    Attributes:
        value: The ratio.
        low: The lower end of its 95% interval; NaN with fewer than five problems.
        high: The upper end.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        interval = "" if math.isnan(self.low) else f" ({self.low:.2f}-{self.high:.2f})"
        return f"{self.value:.2f}{interval}"


def work(run: Record, measure: str) -> float:
    """Return the count of a run that solved its problem, or inf."""
    if measure not in MEASURES:
        raise ValueError(describe_unknown("measure", measure, MEASURES))
    if not run["solved"]:
        return math.inf
    if run[MEASURES[measure]] is None:
        raise ValueError(f"Runs of version 1 did not count {measure}. Use cost or total, or run them again.")
    return float(run[MEASURES[measure]])


def score(runs: list[Record], measure: str) -> float:
    """Return the geometric mean of the charges, in which each problem has the same weight."""
    return statistics.geometric_mean(by_problem((run, _charge(run, measure)) for run in runs))


def ratio(runs: list[Record], baseline: list[Record], measure: str) -> Ratio | None:
    """Compare two solvers problem by problem; None unless they made the same runs."""
    others = {case(run): run for run in baseline}
    if others.keys() != set(map(case, runs)):
        return None
    ratios = by_problem((run, _charge(run, measure) / _charge(others[case(run)], measure)) for run in runs)
    return Ratio(*(math.nan if figure is None else figure for figure in geometric_mean(ratios)))


def by_problem(figures: Iterable[tuple[Record, float]]) -> list[float]:
    """Pool the seeds and starts of each problem: they are no independent evidence about other problems."""
    pools: dict[str, list[float]] = {}
    for run, figure in figures:
        pools.setdefault(run["problem"], []).append(figure)
    return [statistics.geometric_mean(sorted(pool)) for pool in pools.values()]


def _charge(run: Record, measure: str) -> float:
    return float(min(work(run, measure) / (run["n"] + 1), PENALTY * run["budget"]))
