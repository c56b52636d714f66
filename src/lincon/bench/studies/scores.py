"""One number for a solver, which charges its failures and owes nothing to the other solvers."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from lincon.bench.studies.means import geometric_mean
from lincon.bench.studies.records import Record, case
from lincon.plugins.hooks import describe_unknown


class Measure(NamedTuple):
    """A way to count a run's work.

    Attributes:
        field: The field of a judged record that holds the count.
        words: What it counts.
        least: What a count of 0 is taken for, which would make any geometric mean 0.
    """

    field: str
    words: str
    least: float = 1.0


MEASURES = {
    "cost": Measure("cost", "evaluations to the target"),
    "total": Measure("evaluations", "evaluations of the whole run"),
    "cost_points": Measure("cost_points", "points to the target"),
    "points": Measure("points", "points of the whole run"),
    "gradients": Measure("njev", "gradient calls of the whole run"),
    "iterations": Measure("nit", "iterations of the whole run"),
    "seconds": Measure("seconds", "seconds of the whole run", least=1e-6),
}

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


def require_measure(measure: str) -> None:
    """Refuse a name that is no measure."""
    if measure not in MEASURES:
        raise ValueError(describe_unknown("measure", measure, MEASURES))


def count(run: Record, measure: str) -> float | None:
    """Return a run's work, or None if that was not counted."""
    value = run[MEASURES[measure].field]
    return None if value is None else max(float(value), MEASURES[measure].least)


def was_cut_off(run: Record, measure: str) -> bool:
    """Tell whether a run was stopped before it could report its iterations, which counts as a failure."""
    stopped = run["version"] >= 4 and run["outcome"] != "returned"
    return measure == "iterations" and stopped and run["nit"] is None


def work(run: Record, measure: str) -> float:
    """Return the count of a run that solved its problem, or inf."""
    require_measure(measure)
    if not run["solved"] or was_cut_off(run, measure):
        return math.inf
    amount = count(run, measure)
    if amount is not None:
        return amount
    if run["version"] < 4:
        raise ValueError(
            f"Runs of version {run['version']} did not count {measure}. Use cost or total, or run them again."
        )
    raise ValueError(f"{run['solver']!r} reports no {measure}. Use another measure, or leave it out.")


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
    size: int = run["n"] + 1
    amount = work(run, measure) / size
    if measure != "seconds":
        return float(min(amount, PENALTY * run["budget"]))
    if math.isfinite(amount):
        return amount
    if run["time_limit"] is not None:
        return float(PENALTY * run["time_limit"] / size)
    # The budget is in evaluations, so it is priced at the run's own pace.
    pace = max(run["seconds"], MEASURES["seconds"].least) / max(run["evaluations"], 1)
    return float(PENALTY * run["budget"] * pace)
