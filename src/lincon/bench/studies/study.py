"""The judged results of a study."""

import math
import os
import statistics
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from lincon.bench.markdown import markdown_table
from lincon.bench.plots.profiles import draw_profile
from lincon.bench.studies import journal
from lincon.bench.studies.records import Record, find_conflict, key, require_record
from lincon.bench.studies.verdicts import judge
from lincon.plugins.hooks import describe_unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOLERANCE = 1e-6


class Study:
    """Runs of solvers on problems, judged from the points that they evaluated.

    `run_study` and `Study.load` return one. Call the class itself to judge some of the records, or to judge
    at another tolerance: `Study(study.records, tolerance=1e-3)`.

    Args:
        records: The records of the runs.
        tolerance: How near the best value, in relative terms, a run must get to have solved a problem.

    Attributes:
        records: A dict for each run, with its verdict; `pandas.DataFrame` takes the list as it is.
        solvers: The labels of the solvers.
        problems: The names of the problems.
        tolerance: The tolerance of the verdicts.
    """

    def __init__(self, records: Iterable[Mapping[str, Any]], *, tolerance: float = TOLERANCE) -> None:
        require_tolerance(tolerance)
        runs = _one_study(records)
        self.tolerance = tolerance
        self.solvers: list[str] = list(dict.fromkeys(run["solver"] for run in runs))
        by_problem = _grouped(runs, "problem")
        self.problems: list[str] = list(by_problem)
        self.records: list[Record] = [run for group in by_problem.values() for run in judge(group, tolerance)]

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, tolerance: float = TOLERANCE) -> Self:
        """Read the file of a study, finished or not, without changing it."""
        contents = journal.read(Path(path).expanduser())
        if contents.torn_line is not None:
            message = f"{path}, line {contents.torn_line} was cut short and is left out. Resume the study."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        if not contents.records:
            raise ValueError(f"{path} holds no finished run. Run or resume the study first.")
        return cls(contents.records, tolerance=tolerance)

    def summary(self, baseline: str | None = None) -> list[dict[str, Any]]:
        """Return the rows of the table as dicts.

        Args:
            baseline: The solver that costs are relative to; by default the first. A cost is the geometric
                mean, over the problems that both solved, of the ratio of their evaluations.
        """
        baseline = self.solvers[0] if baseline is None else baseline
        by_solver = _grouped(self.records, "solver")
        if baseline not in by_solver:
            raise ValueError(describe_unknown("baseline", baseline, self.solvers))
        return [_summarise(by_solver[solver], by_solver[baseline]) for solver in self.solvers]

    def table(self, baseline: str | None = None) -> str:
        """Return `summary` as a Markdown table, which is also what printing a study shows."""
        rows = self.summary(baseline)
        for row in rows:
            row["solved"] = f"{row['solved']}/{row.pop('runs')}"
            row["cost"] = "-" if row["cost"] is None else f"{row['cost']:.2f}"
        return markdown_table([name.replace("_", " ") for name in rows[0]], [[*row.values()] for row in rows])

    def plot_performance_profile(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the share of problems solved within a factor of the fewest evaluations (Dolan and Moré)."""
        fewest = {
            problem: min((run["cost"] for run in runs if run["solved"]), default=math.inf)
            for problem, runs in _grouped(self.records, "problem").items()
        }
        label = "evaluations, relative to the fewest on each problem"
        return draw_profile(self._costs_in(fewest), len(self.problems), label, ax)

    def plot_data_profile(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the share of problems solved within a number of evaluations over n + 1 (Moré and Wild)."""
        units = {run["problem"]: run["n"] + 1 for run in self.records}
        return draw_profile(self._costs_in(units), len(self.problems), "evaluations / (n + 1)", ax)

    def _costs_in(self, units: Mapping[str, float]) -> dict[str, list[float]]:
        by_solver = _grouped(self.records, "solver")
        return {
            solver: [run["cost"] / units[run["problem"]] for run in by_solver[solver] if run["solved"]]
            for solver in self.solvers
        }

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        return (
            f"<Study: {len(self.records)} runs, {len(self.solvers)} solvers, {len(self.problems)} problems>"
        )

    def _repr_markdown_(self) -> str:
        return self.table()


def require_tolerance(tolerance: float) -> None:
    """Refuse a tolerance that would make every verdict the same."""
    if not 0.0 < tolerance < 1.0:
        raise ValueError(f"tolerance is relative, and must lie between 0 and 1, not {tolerance!r}.")


def _one_study(records: Iterable[Mapping[str, Any]]) -> list[Record]:
    if isinstance(records, str | os.PathLike):
        raise TypeError("Study takes records. To read a file, call Study.load(path).")
    runs = [_checked(record, position) for position, record in enumerate(records)]
    if not runs:
        raise ValueError("A study needs at least one record, and none was given.")
    if conflict := find_conflict(runs):
        raise ValueError(f"These runs cannot be judged together: {conflict}. Keep them in separate studies.")
    first: dict[tuple[str, str], Record] = {}
    repeats = [key(run) for run in runs if first.setdefault(key(run), run) is not run]
    if repeats:
        solver, problem = repeats[0]
        message = f"{len(repeats)} records repeat a run, such as {solver!r} on {problem!r}. The first counts."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return list(first.values())


def _checked(record: Mapping[str, Any], position: int) -> Record:
    try:
        return require_record(dict(record))
    except ValueError as error:
        raise ValueError(f"Record {position} cannot be judged: {error}.") from None


def _grouped(runs: list[Record], field: str) -> dict[str, list[Record]]:
    groups = defaultdict(list)
    for run in runs:
        groups[run[field]].append(run)
    return dict(groups)


def _summarise(runs: list[Record], baseline: list[Record]) -> dict[str, Any]:
    costs = {run["problem"]: run["cost"] for run in baseline if run["solved"]}
    ratios = [
        run["cost"] / costs[run["problem"]] for run in runs if run["solved"] and run["problem"] in costs
    ]
    return {
        "solver": runs[0]["solver"],
        "runs": len(runs),
        "solved": sum(run["solved"] for run in runs),
        "stationary": sum(run["stationary"] for run in runs),
        "false_successes": sum(run["false_success"] for run in runs),
        "went_outside": sum(run["outside"] > 0 for run in runs),
        "errors": sum(run["outcome"] == "error" for run in runs),
        "over_budget": sum(run["outcome"] in ("budget", "time_limit") for run in runs),
        "cost": statistics.geometric_mean(ratios) if ratios else None,
    }
