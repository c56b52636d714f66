"""What the profiles of a study show."""

import math
from collections.abc import Mapping

from lincon.bench.plots.profiles import Profile
from lincon.bench.studies.records import Case, Record, case
from lincon.bench.studies.reports import is_helped, marked
from lincon.bench.studies.scores import MEASURES, work


def profile_of(
    by_solver: Mapping[str, list[Record]], tolerance: float, measure: str, *, relative: bool
) -> Profile:
    """Express each run's work relative to the least on its case, or else to n + 1."""
    units: dict[Case, float] = {}
    for run in (run for runs in by_solver.values() for run in runs):
        unit = work(run, measure)
        units[case(run)] = min(unit, units.get(case(run), math.inf)) if relative else run["n"] + 1
    repeated = len({problem for problem, *_ in units}) < len(units)
    counted = "evaluations" if measure == "cost" else MEASURES[measure].words
    short = measure.replace("_", " ")
    return Profile(
        costs={
            solver: [work(run, measure) / units[case(run)] for run in runs if run["solved"]]
            for solver, runs in by_solver.items()
        },
        legend={solver: marked(solver, helped=is_helped(runs)) for solver, runs in by_solver.items()},
        cases=f"{len(units)} {'runs' if repeated else 'problems'}",
        count=len(units),
        tolerance=tolerance,
        label=counted + (", relative to the fewest on each problem" if relative else " / (n + 1)"),
        short_label=f"{short} / {'least' if relative else '(n + 1)'}",
    )
