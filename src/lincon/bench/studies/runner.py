"""Plan a study, resume it from its file, and run what is missing."""

import os
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import attrs

from lincon.bench.executors import as_executor, completed, started
from lincon.bench.studies import journal
from lincon.bench.studies.contenders import Contender, read_solvers
from lincon.bench.studies.locking import sole_writer
from lincon.bench.studies.progress import ProgressBar
from lincon.bench.studies.records import Record, find_conflict, key
from lincon.bench.studies.selection import labelled, load_problem
from lincon.bench.studies.settings import Settings
from lincon.bench.studies.study import TOLERANCE, Study, require_tolerance
from lincon.bench.studies.subject import Subject
from lincon.bench.studies.trial import Trial

BUDGET = 500


def run_study(
    solvers: Any,
    problems: Any,
    *,
    gradient: bool = True,
    noise: float = 0.0,
    seed: int = 0,
    budget: float = BUDGET,
    time_limit: float | None = None,
    tolerance: float = TOLERANCE,
    path: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Run every solver on every problem, and judge the runs from the points that they evaluate.

    A run that raises or passes a limit is recorded as such, and the study goes on.

    lincon's final check only judges here: it does not restart a method, and its trial points solve nothing.
    To let it help a solver, as it does outside a study, give `partial(solver, check_restarts=True)`.

    Args:
        solvers: A list of: names of presets or of SciPy's methods; Solvers; callables, which are called as
            `solver(fun, x0, jac=, bounds=, constraints=)`; or dicts from labels to these, as `grid` returns.
        problems: A list of: names of registered problems; "FILE.py:NAME"; "cutest:NAME"; Problems; or
            names of sets, such as "linear" or "cutest-small-linear". Or a dict from labels to problems.
        gradient: False withholds the objective's gradient from the solvers.
        noise: Each value gets a uniform error of up to `noise * max(1, |f|)`. Gradients stay exact.
        seed: The seed of the noise.
        budget: A run is stopped after `budget * (n + 1)` evaluations.
        time_limit: A run is stopped at its first evaluation after this many seconds.
        tolerance: How near the best value, in relative terms, a run must get to have solved a problem.
        path: A JSON Lines file, to which each run is appended as it ends. Runs that it already holds are
            not repeated. If another study is writing it, this one waits.
        executor: A number of processes (-1 for all cores), a `concurrent.futures.Executor` or a
            `distributed.Client`. By default, runs are made one by one in this process.
        progress: Whether to show a progress bar on standard error; by default, if that is a terminal.

    Returns:
        The runs that were asked for, in an order that does not depend on the executor.

    Raises:
        ValueError: An argument is bad, or the file is damaged or holds another study. Nothing has run.
    """
    require_tolerance(tolerance)
    pool = as_executor(executor)
    settings = Settings.checked(gradient, noise, seed, budget, time_limit)
    contenders = read_solvers(solvers)
    trials = _plan(contenders, problems, settings)
    file = None if path is None else Path(path).expanduser()
    with ExitStack() as held:
        earlier = {} if file is None else _resume(file, trials, held)
        helped = {}
        for contender in contenders:
            helped[contender.label] = _helped(contender, earlier.values())
        trials = [attrs.evolve(trial, check_restarts=helped[trial.contender.label]) for trial in trials]
        records = earlier | _run(trials, earlier, file, pool, progress)
    return Study([records[key(trial.identity)] for trial in trials], tolerance=tolerance)


def _plan(contenders: list[Contender], problems: Any, settings: Settings) -> list[Trial]:
    trials = []
    names = set()
    for position, (label, source) in enumerate(labelled(problems), start=1):
        problem = load_problem(source)
        name = label or problem.name or f"problem-{position}"
        if name in names:
            raise ValueError(f"Two problems are named {name!r}. Drop one, or label them with a dict.")
        names.add(name)
        fingerprint = Subject(problem, name).fingerprint()
        trials += [Trial(contender, source, name, fingerprint, settings) for contender in contenders]
    if not trials:
        raise ValueError("A study needs at least one problem. lincon.bench.problems.names() lists some.")
    return trials


def _helped(contender: Contender, earlier: Iterable[Record]) -> bool:
    """Decide whether the final check helps a solver, in such a way that no row of a table mixes both."""
    if contender.solver is None:
        return False
    asked = contender.check_restarts
    before = [run["helped"] for run in earlier if run["solver"] == contender.label]
    if not before:
        return bool(asked)
    if asked is not None and asked != any(before):
        raise ValueError(
            f"The file's runs of {contender.label!r} were made with check_restarts={any(before)}. Pass "
            "the same, choose another path, or give the solver a new label."
        )
    if asked is None and any(before):
        message = (
            f"The file's runs of {contender.label!r} were helped by the final check, so it goes on that way, "
            "and is marked in tables. For runs without help, give it a new label or choose another path."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return any(before)


def _resume(file: Path, trials: list[Trial], held: ExitStack) -> dict[tuple[str, str], Record]:
    """Return the file's runs. Only if some are missing is it locked, and made ready for more."""
    contents = _read(file, trials)
    if not {key(trial.identity) for trial in trials} <= set(map(key, contents.records)):
        held.enter_context(sole_writer(file))
        journal.prepare(file, contents := _read(file, trials))
    return {key(record): record for record in reversed(contents.records)}


def _read(file: Path, trials: list[Trial]) -> journal.Contents:
    contents = journal.read(file) if file.exists() else journal.Contents([], [], None)
    if conflict := find_conflict([*contents.records, *(trial.identity for trial in trials)]):
        raise ValueError(
            f"{file} holds a different study: with this one, {conflict}. Choose another path, or give a "
            "changed solver or problem a new label."
        )
    return contents


def _run(
    trials: list[Trial],
    earlier: Mapping[tuple[str, str], Record],
    file: Path | None,
    executor: Executor | int | None,
    progress: bool | None,
) -> dict[tuple[str, str], Record]:
    missing = [trial for trial in trials if key(trial.identity) not in earlier]
    bar = ProgressBar(len(trials), len(trials) - len(missing), shown=progress)
    records = {}
    probes = {f"The problem {trial.name!r}": trial.start_value for trial in missing}
    with closing(bar), started(executor, probes) as pool, closing(completed(missing, pool)) as results:
        for _, record in results:
            # Only this process writes, so a task that Dask runs twice is still recorded once.
            if file is not None:
                journal.append(file, record)
            records[key(record)] = record
            bar.advance(failed=record["outcome"] == "error")
    return records
