"""The judged results of a study."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from lincon.bench.plots.profiles import Profile, draw_profile, draw_side_by_side
from lincon.bench.studies import journal, reports, scores, tables
from lincon.bench.studies.curves import profile_of
from lincon.bench.studies.records import PROBE, Key, Record, find_conflict, grouped, key, require_record
from lincon.bench.studies.verdicts import judge
from lincon.plugins.hooks import describe_unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TOLERANCE = 1e-6

_SUMMARISED = ("cost", "total", "cost_points", "points")
"""The measures whose means every summary has."""


class Study:
    """Runs of solvers on problems, judged from the points that they evaluated.

    `run_study` and `Study.load` return one. Call the class itself to judge some of the records, or to judge
    at another tolerance: `Study(study.records, tolerance=1e-3)`.

    Args:
        records: The records of the runs.
        tolerance: How near the minimum, in relative terms, a run must get to have solved a problem.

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
        by_problem = grouped(runs, "problem")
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

    def score(self, solver: str | None = None, *, measure: str = "cost") -> float:
        """Return one number to minimise, which charges failures and does not depend on the other solvers.

        It is the geometric mean over the problems of a run's work divided by n + 1. A run that does not
        solve its problem is charged twice the study's `budget`.

        Args:
            solver: Its label. A study of one solver needs none.
            measure: "cost" counts the evaluations to the target, and "total" those of the whole run.
                "cost_points" and "points" do the same for the points at which any function was called.
                "gradients", "iterations" and "seconds" count the whole run. In seconds, a failure is
                charged twice the `time_limit`, or without one, twice the budget at the run's own pace.
        """
        if solver is None and len(self.solvers) > 1:
            raise ValueError(f"Say whose score is meant: {', '.join(map(repr, self.solvers))}.")
        return scores.score(self._runs(self.solvers[0] if solver is None else solver), measure)

    def ratio(self, solver: str, baseline: str, *, measure: str = "cost") -> scores.Ratio:
        """Return one solver's score over another's, with a 95% interval from resampling the problems.

        Both solvers get the same resampled problems, each with all its seeds and starts.

        Args:
            solver: The label of the numerator.
            baseline: That of the denominator.
            measure: As in `score`.
        """
        if (ratio := scores.ratio(self._runs(solver), self._runs(baseline), measure)) is None:
            raise ValueError(
                f"{solver!r} and {baseline!r} did not run the same problems, seeds and starts, so their "
                "scores cannot be compared. Resume the study, or pass Study the records that both have."
            )
        return ratio

    def _runs(self, solver: str) -> list[Record]:
        if solver not in self.solvers:
            raise ValueError(describe_unknown("solver", solver, self.solvers))
        return [run for run in self.records if run["solver"] == solver]

    def summary(self, baseline: str | None = None, *, measure: str = "cost") -> list[dict[str, Any]]:
        """Return the rows of the table as dicts.

        `cost` and `total` are geometric means of ratios to the baseline: of the evaluations to the target,
        and of those of the whole run. `cost_points` and `points` are the same for the points at which any
        function was called. They cover the `compared` problems, which both solved. `cost_low`, `cost_high`
        and so on bound their 95% intervals. `score` and `ratio` are what those methods return.

        Args:
            baseline: The solver that the means are relative to; by default the first.
            measure: That of `score` and `ratio`. The rows have its mean too.
        """
        return self._summary(self._baseline(baseline), measure, [])

    def _summary(self, baseline: str, measure: str, columns: list[str]) -> list[dict[str, Any]]:
        scores.require_measure(measure)
        by_solver = grouped(self.records, "solver")
        means = [name for name in scores.MEASURES if name in (*_SUMMARISED, measure, *columns)]
        return [
            reports.summarise(by_solver[solver], by_solver[baseline], measure, means)
            for solver in self.solvers
        ]

    def table(
        self,
        baseline: str | None = None,
        *,
        measure: str = "cost",
        columns: str | Iterable[str] | None = None,
    ) -> str:
        """Return `summary` as a Markdown table, which is also what printing a study shows.

        Args:
            baseline: As in `summary`.
            measure: As in `summary`.
            columns: "all", or some of "solved", "stationary", "false_successes", "went_outside", "errors",
                "over_budget", "compared", each measure, "score" and "ratio". By default, four that fit a
                page: "solved", "false_successes", "score" and "ratio".
        """
        return self._solver_table(baseline, measure, columns).markdown()

    def table_by_problem(self) -> str:
        """Return a Markdown table of each run's evaluations, with a row for each problem."""
        return self._problem_table().markdown()

    def save_table(
        self,
        path: str | os.PathLike[str],
        *,
        baseline: str | None = None,
        by_problem: bool = False,
        measure: str = "cost",
        columns: str | Iterable[str] | None = None,
    ) -> None:
        """Write a table to a file.

        Args:
            path: A name that ends in .csv, .tex, .md or .html. CSV holds the figures unrounded.
            baseline: As in `summary`.
            by_problem: Whether to write the table by problem, which has no baseline.
            measure: As in `summary`.
            columns: As in `table`. CSV holds the whole summary as well.
        """
        if by_problem and baseline is not None:
            raise ValueError("The table by problem holds counts, not ratios. Leave out the baseline.")
        if by_problem and (measure != "cost" or columns is not None):
            raise ValueError("The table by problem holds evaluations. Leave out measure and columns.")
        table = self._problem_table() if by_problem else self._solver_table(baseline, measure, columns)
        tables.save(table, Path(path).expanduser())

    def _baseline(self, baseline: str | None) -> str:
        if baseline is not None and baseline not in self.solvers:
            raise ValueError(describe_unknown("baseline", baseline, self.solvers))
        return self.solvers[0] if baseline is None else baseline

    def _solver_table(
        self, baseline: str | None, measure: str, columns: str | Iterable[str] | None
    ) -> tables.Table:
        baseline = self._baseline(baseline)
        names = reports.read_columns(columns)
        summary = self._summary(baseline, measure, names)
        return reports.solver_table(summary, self.records, baseline, self.tolerance, names, measure)

    def _problem_table(self) -> tables.Table:
        by_solver = grouped(self.records, "solver")
        ordered = {solver: by_solver[solver] for solver in self.solvers}
        return reports.problem_table(ordered, self.records, self.tolerance)

    def plot_performance_profile(self, *, ax: "Axes | None" = None, measure: str = "cost") -> "Axes":
        """Plot the share of problems solved within a factor of the least work (Dolan and Moré).

        `measure` is that of `score`: "total" counts the whole run.
        """
        return draw_profile(self._profile(measure, relative=True), ax)

    def plot_data_profile(self, *, ax: "Axes | None" = None, measure: str = "cost") -> "Axes":
        """Plot the share of problems solved within an amount of work over n + 1 (Moré and Wild).

        `measure` is that of `score`: "total" counts the whole run.
        """
        return draw_profile(self._profile(measure, relative=False), ax)

    def plot_profiles(self, *, measure: str = "cost") -> "Figure":
        """Plot performance profiles of a measure and of total, and its data profile, in 7 × 2.6 inches."""
        second = "cost" if measure == "total" else "total"
        relative = [self._profile(each, relative=True) for each in (measure, second)]
        return draw_side_by_side([*relative, self._profile(measure, relative=False)])

    def _profile(self, measure: str, *, relative: bool) -> Profile:
        by_solver = {solver: self._runs(solver) for solver in self.solvers}
        return profile_of(by_solver, self.tolerance, measure, relative=relative)

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        return (
            f"<Study: {len(self.records)} runs, {len(self.solvers)} solvers, {len(self.problems)} problems>"
        )

    def _repr_markdown_(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return self._solver_table(None, "cost", None).html()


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
    first: dict[Key, Record] = {}
    repeats = [key(run) for run in runs if first.setdefault(key(run), run) is not run]
    if repeats:
        solver, (problem, *_) = repeats[0]
        message = f"{len(repeats)} records repeat a run, such as {solver!r} on {problem!r}. The first counts."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return list(first.values())


def _checked(record: Mapping[str, Any], position: int) -> Record:
    try:
        return require_record({name: value for name, value in record.items() if name not in PROBE})
    except ValueError as error:
        raise ValueError(f"Record {position} cannot be judged: {error}.") from None
