"""What the tables of a study say: a row for each solver, or for each problem."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from lincon.bench.studies import scores
from lincon.bench.studies.contenders import SECOND_DERIVATIVES
from lincon.bench.studies.means import CONFIDENCE, FEWEST, geometric_mean
from lincon.bench.studies.records import Case, Record, case, grouped, key
from lincon.bench.studies.tables import Table
from lincon.bench.studies.verdicts import optimality_limit
from lincon.plugins.hooks import describe_unknown

_TALLIES = ("stationary", "false_successes", "went_outside", "errors", "over_budget")
COLUMNS = ("solved", *_TALLIES, "compared", *scores.MEASURES, "score", "ratio")
"""What a table can show beside the solver."""

USUAL_COLUMNS = ("solved", "false_successes", "score", "ratio")
"""These fit the width of a page."""

_RUN_FIELDS = (
    *("problem", "n", "solver", "solved", "cost", "evaluations", "constraint_points", "points", "stationary"),
    *("false_success", "outside", "outcome", "helped", "fun", "target", "seconds", "cost_points"),
    *("seed", "start", "rule", "nhev", "njev", "nit"),
)
_LONGEST_ERROR = 400


def read_columns(columns: str | Iterable[str] | None) -> list[str]:
    """Return the columns that were asked for: the usual ones, "all", or some by name."""
    if columns is None:
        return list(USUAL_COLUMNS)
    names = [columns] if isinstance(columns, str) else list(columns)
    if names == ["all"]:
        return list(COLUMNS)
    names = [str(name).replace("-", "_").replace(" ", "_") for name in names if name != "solver"]
    for name in names:
        if name not in COLUMNS:
            raise ValueError(f'{describe_unknown("column", name, COLUMNS)} Or give "all" alone.')
    return names


def summarise(
    runs: list[Record], baseline: list[Record], measure: str, means: Iterable[str]
) -> dict[str, Any]:
    """Return the summary of one solver's runs, scored by one measure and with the means of some."""
    base = {case(run): run for run in baseline if run["solved"]}
    pairs = [(run, base[case(run)]) for run in runs if run["solved"] and case(run) in base]
    row = {
        "solver": runs[0]["solver"],
        "runs": len(runs),
        "solved": sum(run["solved"] for run in runs),
        "stationary": sum(run["stationary"] for run in runs),
        "false_successes": sum(run["false_success"] for run in runs),
        "went_outside": sum(run["outside"] > 0 for run in runs),
        "errors": sum(run["outcome"] == "error" for run in runs),
        "over_budget": sum(run["outcome"] in ("budget", "time_limit") for run in runs),
        "compared": len({run["problem"] for run, _ in pairs}),
    }
    for name in means:
        row |= zip((name, f"{name}_low", f"{name}_high"), geometric_mean(_ratios(pairs, name)), strict=True)
    row |= {"helped": is_helped(runs), "score": scores.score(runs, measure)}
    figures = scores.ratio(runs, baseline, measure) or (math.nan,) * 3
    known_figures = (None if math.isnan(figure) else figure for figure in figures)
    return row | dict(zip(("ratio", "ratio_low", "ratio_high"), known_figures, strict=True))


def _ratios(pairs: list[tuple[Record, Record]], measure: str) -> list[float]:
    """Return each problem's ratio of work; none at all unless every finished run was counted."""
    ratios = []
    for run, other in pairs:
        if scores.was_cut_off(run, measure) or scores.was_cut_off(other, measure):
            continue
        own = scores.count(run, measure)
        others = scores.count(other, measure)
        if own is None or others is None:
            return []
        ratios.append((run, own / others))
    return scores.by_problem(ratios)


def is_helped(runs: list[Record]) -> bool:
    """Tell whether a solver's figures may owe something to the final check."""
    return any(run["helped"] for run in runs)


def solver_table(
    summary: list[dict[str, Any]],
    records: list[Record],
    baseline: str,
    tolerance: float,
    columns: list[str],
    measure: str,
) -> Table:
    """Lay out some columns of a summary."""
    header = ["solver", *(name.replace("_", " ") for name in columns)]
    rows = [
        [marked(row["solver"], helped=row["helped"]), *(_cell(row, name, baseline) for name in columns)]
        for row in summary
    ]
    key_note = _key(columns, measure, baseline, tolerance)
    return Table(header, rows, [key_note, *_notes(records, tolerance)], summary)


def _cell(row: Mapping[str, Any], column: str, baseline: str) -> str:
    if column == "solved":
        return f"{row['solved']}/{row['runs']}"
    if column == "score":
        return f"{row['score']:.2f}" if row["score"] >= 0.1 else f"{row['score']:.2g}"
    if column == "ratio" or column in scores.MEASURES:
        return _mean(row, column, interval=row["solver"] != baseline)
    return str(row[column])


def _key(columns: list[str], measure: str, baseline: str, tolerance: float) -> str:
    """Say what the figures in these columns are."""
    sentences = [f"The target has the tolerance {tolerance:g}."]
    means = [name for name in columns if name in scores.MEASURES]
    sentences += [f"{name.replace('_', ' ').capitalize()}: {scores.MEASURES[name].words}." for name in means]
    if means:
        sentences.append(
            f"Each is a geometric mean of ratios to {baseline}, over the problems that both solved."
        )
    if "score" in columns or "ratio" in columns:
        sentences.append(
            f"Score: the geometric mean of {scores.MEASURES[measure].words} / (n + 1) over all problems, "
            f"with {scores.PENALTY} budgets for a failure. Ratio: to the score of {baseline}."
        )
    if means or "ratio" in columns:
        sentences.append(f"The {CONFIDENCE:.0%} intervals resample problems, and need {FEWEST}.")
    return " ".join(sentences)


def problem_table(by_solver: Mapping[str, list[Record]], records: list[Record], tolerance: float) -> Table:
    """Lay out every run, with a row for each problem and a column for each solver."""
    cells = {key(run): _run_cell(run) for run in records}
    sizes = {case(run): run["n"] for run in records}
    titles = _titles(list(sizes))
    header = ["problem", "n", *(marked(name, helped=is_helped(runs)) for name, runs in by_solver.items())]
    rows = [
        [titles[each], str(n), *(cells.get((solver, each), "not run") for solver in by_solver)]
        for each, n in sizes.items()
    ]
    note = (
        f"Evaluations to the target (tolerance {tolerance:g}) or the reason for missing it, and in "
        "parentheses those of the whole run."
    )
    data = [{field: run[field] for field in _RUN_FIELDS} for run in records]
    return Table(header, rows, [note, *_notes(records, tolerance)], data, long=True)


def marked(solver: str, *, helped: bool) -> str:
    """Return a solver's label in a table or a legend."""
    return f"{solver} (helped)" if helped else solver


def first_errors(records: list[Record]) -> list[str]:
    """Quote each solver's first error, since a count alone gives no lead."""
    errors = grouped((run for run in records if run["outcome"] == "error"), "solver")
    return [
        f"{solver} raised on {run['problem']}: {_shortened(run['message'])}"
        for solver, (run, *_) in errors.items()
    ]


def _shortened(message: str) -> str:
    return message if len(message) <= _LONGEST_ERROR else message[:_LONGEST_ERROR] + "..."


def _titles(cases: list[Case]) -> dict[Case, str]:
    """Name each case by its problem, and by its seed and start where these vary."""
    varied = {
        word: place for place, word in ((1, "seed"), (2, "start")) if len({c[place] for c in cases}) > 1
    }
    return {c: ", ".join([c[0], *(f"{word} {c[place]}" for word, place in varied.items())]) for c in cases}


def _notes(records: list[Record], tolerance: float) -> list[str]:
    notes = [_rules(records, tolerance), *_hessians(records)]
    if is_helped(records):
        notes.append("Helped: lincon's final check could restart the method, and its trial points count.")
    return notes + first_errors(records)


def _rules(records: list[Record], tolerance: float) -> str:
    by_rule = grouped(records, "rule")
    sentences = []
    if "minimum" in by_rule:
        known = len(grouped(by_rule["minimum"], "problem"))
        sentences.append(f"Solved: a run reached the known minimum, on {known} of the problems.")
    if runs := by_rule.get("optimality"):
        sentences.append(
            f"No minimum is known for {len(grouped(runs, 'problem'))} of the problems. There a run solves "
            "only if it ends at a point that meets the first-order conditions to "
            f"{optimality_limit(tolerance, runs[0]):.2g}."
        )
    if runs := by_rule.get("lowest"):
        sentences.append(
            f"For {len(grouped(runs, 'problem'))} of the problems, an earlier release recorded no minimum "
            "and no measure of optimality. There the target comes from the lowest value of any run, so "
            "verdicts and scores depend on who ran."
        )
    return " ".join(sentences)


def _hessians(records: list[Record]) -> list[str]:
    """Say who had Hessians, since solvers with and without them are not on equal terms."""
    given = [run for run in records if set(run["given"] or ()) & set(SECOND_DERIVATIVES)]
    if not given:
        return []
    callers = grouped((run for run in given if run["nhev"] or run["constraint_nhev"]), "solver")
    problems = len(grouped(given, "problem"))
    who = "; ".join(callers) or "no solver"
    return [f"Hessians were given on {problems} of the problems, and called by {who}."]


def _mean(row: Mapping[str, Any], name: str, *, interval: bool) -> str:
    if row[name] is None:
        return "-"
    if row[f"{name}_low"] is None or not interval:
        return f"{row[name]:.2f}"
    return f"{row[name]:.2f} ({row[f'{name}_low']:.2f}-{row[f'{name}_high']:.2f})"


def _run_cell(run: Record) -> str:
    if run["solved"]:
        ending = f"{run['cost']}, false success" if run["false_success"] else str(run["cost"])
    elif run["outcome"] != "returned":
        ending = run["outcome"].replace("_", " ")
    elif run["false_success"]:
        ending = "false success"
    elif run["stationary"]:
        ending = "stationary"
    else:
        ending = "missed"
    return f"{ending} ({run['evaluations']})"
