"""`lincon compare`."""

import argparse
import functools
import sys
from pathlib import Path
from typing import Any

from lincon.bench.extras import import_extra
from lincon.bench.labels import one_line
from lincon.bench.plots.canvas import figure_class
from lincon.bench.problems.sets import SETS
from lincon.bench.studies import tables
from lincon.bench.studies.contenders import is_composed, read_solvers
from lincon.bench.studies.grid import grid, kind_named
from lincon.bench.studies.reports import COLUMNS, USUAL_COLUMNS, first_errors, read_columns
from lincon.bench.studies.runner import run_study
from lincon.bench.studies.scores import MEASURES
from lincon.bench.studies.study import TOLERANCE, Study
from lincon.compose import choices
from lincon.plugins.hooks import describe_unknown

_SETTINGS = (
    "gradient",
    "hessian",
    "noise",
    "gradient_noise",
    "seed",
    "starts",
    "budget",
    "time_limit",
    "path",
)
_ABOUT_RUNNING = ("solvers", "problems", "vary", "classes", "check_restarts", "jobs", *_SETTINGS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.epilog = "Example: lincon compare auto luksan slsqp --problems hs35 hs119 --output runs.jsonl"
    add = parser.add_argument
    add(
        "solvers",
        nargs="*",
        metavar="SOLVER",
        help="a preset, a SciPy method, ipopt, nlopt-METHOD, 'PRESET(setting=value)', FILE.json or "
        "FILE.py:NAME (default: auto slsqp)",
    )
    add(
        *("-p", "--problems"),
        nargs="+",
        action="extend",
        metavar="NAME",
        help="names from `lincon list problem`, cutest:NAME, FILE.py:NAME for a problem or a list, or sets: "
        f"{', '.join(SETS)} (default: all)",
    )
    add(
        "--vary",
        action="append",
        metavar="KEY=A,B",
        help="replace the first solver by a grid of parts or settings, as in update=bfgs,sr1, "
        "damping=0,0.2 or member2.damping=0,0.2; may be repeated",
    )
    add(
        "--classes",
        action="append",
        metavar="FILE.py",
        help="where the unregistered classes of FILE.json are",
    )
    _add_running(parser.add_argument_group("running").add_argument)
    _add_reporting(parser.add_argument_group("reporting").add_argument)


def _add_running(add: Any) -> None:
    add("--no-gradient", dest="gradient", action="store_const", const=False, help="withhold the gradient")
    add("--no-hessian", dest="hessian", action="store_const", const=False, help="withhold the Hessians")
    add("--noise", type=float, metavar="LEVEL", help="add errors of up to LEVEL * max(1, |f|) to the values")
    add(
        "--gradient-noise",
        type=float,
        metavar="LEVEL",
        help="add errors of up to LEVEL * max(1, max|g|) to the gradients",
    )
    add(
        "--seed",
        type=_seeds,
        metavar="A,B",
        help="the seed of the noise and of lincon's solvers, or several (default: 0)",
    )
    add("--starts", type=int, metavar="K", help="run from each problem's start, and from K - 1 near it")
    add("--budget", type=float, metavar="K", help="stop a run after K (n + 1) evaluations (default: 500)")
    add("--time-limit", type=float, metavar="SECONDS", help="stop a run after this long")
    add(
        "-o", "--output", dest="path", metavar="FILE", help="append the runs to this file, and resume from it"
    )
    add(
        "--check-restarts",
        action="store_const",
        const=True,
        help="let lincon's final check help its methods, as it does outside a study",
    )
    add("-j", "--jobs", type=int, metavar="N", help="run in N processes")
    add("-q", "--quiet", action="store_true", help="show no progress bar")


def _seeds(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give whole numbers, as in 0,1,2, not {text!r}") from None


def _add_reporting(add: Any) -> None:
    add("--load", metavar="FILE", help="report on the runs in this file, and run nothing")
    add(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        help="the accuracy that counts as solved (default: 1e-6)",
    )
    add("--baseline", metavar="SOLVER", help="the solver that costs are relative to (default: the first)")
    add(
        "--measure",
        type=lambda text: text.replace("-", "_"),
        choices=MEASURES,
        default="cost",
        help="what scores and profiles count (default: cost, the evaluations to the target)",
    )
    add(
        "--columns",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B",
        help=f"all, or some of {', '.join(COLUMNS)} (default: {','.join(USUAL_COLUMNS)})",
    )
    add("--by-problem", action="store_true", help="give a row for each problem, not for each solver")
    add(
        "--table",
        type=Path,
        action="append",
        metavar="FILE",
        help="save the table as .csv, .tex, .md or .html; may be repeated",
    )
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="save three profiles side by side, as .png, .svg or .pdf",
    )


def run(namespace: argparse.Namespace) -> int:
    """Run or load a study, and print its table. Return 0 however the solvers did, or 2 if it fails."""
    try:
        _check_reporting(namespace)
        study = _run(namespace) if namespace.load is None else _load(namespace)
        layout = _given(namespace, ("baseline", "measure", "columns"))
        print(study.table_by_problem() if namespace.by_problem else study.table(**layout))
        _report_errors(study)
        for path in namespace.table or []:
            study.save_table(path, by_problem=namespace.by_problem, **layout)
        if namespace.plot is not None:
            _save_profiles(study, namespace.plot, namespace.measure)
    except (OSError, ImportError) as error:
        if isinstance(error, BrokenPipeError):
            raise
        print(f"lincon: error: {error}", file=sys.stderr)
        return 2
    return 0


def _check_reporting(namespace: argparse.Namespace) -> None:
    """Refuse before the study runs what would fail after it."""
    if namespace.by_problem and namespace.baseline is not None:
        raise ValueError("--by-problem gives counts, not ratios. Leave out --baseline.")
    if namespace.by_problem and (namespace.measure != "cost" or namespace.columns is not None):
        raise ValueError("--by-problem gives evaluations. Leave out --measure and --columns.")
    read_columns(namespace.columns)
    for path in namespace.table or []:
        tables.require_format(path)
    path = namespace.plot
    if path is not None:
        if path.suffix[1:].lower() not in figure_class()().canvas.get_supported_filetypes():
            raise ValueError(f"--plot cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
        path.parent.mkdir(parents=True, exist_ok=True)


def _given(namespace: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(namespace, name) for name in names if getattr(namespace, name) not in (None, [])}


def _load(namespace: argparse.Namespace) -> Study:
    if _given(namespace, _ABOUT_RUNNING):
        raise ValueError(
            "--load runs nothing, so it takes only the reporting options. To resume, use --output."
        )
    return Study.load(namespace.load, tolerance=namespace.tolerance)


def _run(namespace: argparse.Namespace) -> Study:
    solvers = _solvers(namespace)
    labels = [contender.label for contender in read_solvers(solvers)]
    if namespace.baseline not in (None, *labels):
        raise ValueError(describe_unknown("baseline", namespace.baseline, labels))
    if namespace.jobs is not None and namespace.jobs < 1:
        raise ValueError(f"--jobs must be 1 or more, not {namespace.jobs}.")
    return run_study(
        solvers,
        namespace.problems or "all",
        tolerance=namespace.tolerance,
        executor=namespace.jobs,
        progress=False if namespace.quiet else None,
        **_given(namespace, _SETTINGS),
    )


def _solvers(namespace: argparse.Namespace) -> list[Any]:
    classes = [cls for path in namespace.classes or [] for cls in choices.classes_in(path)]
    texts = namespace.solvers or ["auto", "slsqp"]
    solvers = [{text: choices.read_solver(text, classes)} if is_composed(text) else text for text in texts]
    if namespace.vary:
        solvers[0] = grid(choices.read_solver(texts[0], classes), **_axes(namespace.vary))
    if not namespace.check_restarts:
        return solvers
    return [
        {each.label: functools.partial(each.solver, check_restarts=True)} if each.solver else each.label
        for each in read_solvers(solvers)
    ]


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = text.partition("=")
        options = choices.split(listed)
        if not all(options):
            raise ValueError(
                f"--vary takes a kind or a setting and its choices, as in update=bfgs,sr1, not {text!r}."
            )
        key = key.strip().replace("-", "_")
        axes.setdefault(key, []).extend(options if kind_named(key) else map(choices.read_value, options))
    return axes


def _report_errors(study: Study) -> None:
    """Repeat the table's first errors for someone who has sent it to a file."""
    if sys.stdout.isatty():
        return
    for error in first_errors(study.records):
        print(one_line(error), file=sys.stderr)


def _save_profiles(study: Study, path: Path, measure: str) -> None:
    figure = study.plot_profiles(measure=measure)
    figure.savefig(path, dpi=200)
    import_extra("matplotlib.pyplot", "plot").close(figure)
