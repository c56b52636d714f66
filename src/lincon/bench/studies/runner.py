"""Plan a study, resume it from its file, and run what is missing."""

import itertools
import os
import sys
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

from lincon.bench.executors import as_executor, completed, started
from lincon.bench.studies import journal
from lincon.bench.studies.contenders import Contender, read_solvers
from lincon.bench.studies.records import Key, Record, key, with_fields
from lincon.bench.studies.resumption import resume
from lincon.bench.studies.selection import labelled, load_problem
from lincon.bench.studies.settings import Settings, read_seeds, read_starts
from lincon.bench.studies.study import TOLERANCE, Study, require_tolerance
from lincon.bench.studies.subject import Subject
from lincon.bench.studies.trial import Trial

BUDGET = 500


def run_study(
    solvers: Any,
    problems: Any,
    *,
    gradient: bool = True,
    hessian: bool | None = None,
    noise: float = 0.0,
    gradient_noise: float = 0.0,
    seed: int | Iterable[int] = 0,
    starts: int = 1,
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
            `solver(fun, x0, jac=, bounds=, constraints=)`, with `hess=` and `hessp=` if they take them; or
            dicts from labels to these, as `grid` returns. On fits, SciPy's `least_squares` can take part too:
            as "trf", "dogbox" or "lm", or in a `functools.partial` with its options. With the extra
            `peers`, so can "ipopt" and NLopt's local methods, such as "nlopt-slsqp" and "nlopt-bobyqa".
        problems: A list of: names of registered problems; "cutest:NAME"; Problems; names of sets, such
            as "linear" or "cutest-small-linear"; or "FILE.py:NAME", for a problem or a list of them. Or a
            dict from labels to problems.
        gradient: False withholds the objective's gradient, or a fit's Jacobian, from the solvers.
        hessian: False withholds every Hessian, those of constraints too. By default they are passed with
            the gradient, unless the file was begun without them.
        noise: Each value gets a uniform error of up to `noise * max(1, |f|)`.
            A fit's errors are in its residuals, and move its cost by about that much at most.
        gradient_noise: Each entry of the gradient g, or of a fit's Jacobian, gets a uniform error of up to
            `gradient_noise * max(1, max|g|)`. Hessians and constraints stay exact.
        seed: The seed of the noise and of lincon's solvers. With a list, each run is made for each seed.
        starts: The number of starts for each problem: its own, then random ones near it.
        budget: A run is stopped after `budget * (n + 1)` evaluations.
        time_limit: A run is stopped at its first evaluation after this many seconds.
        tolerance: How near the minimum, in relative terms, a run must get to have solved a problem.
        path: A JSON Lines file, to which each run is appended as it ends. Runs that it already holds are
            not repeated, and each problem must still give the values that they stored. If another study
            is writing it, this one waits.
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
    settings = [
        Settings.checked(gradient, hessian, noise, gradient_noise, each, budget, time_limit)
        for each in read_seeds(seed)
    ]
    trials = _plan(read_solvers(solvers), problems, settings, read_starts(starts))
    file = None if path is None else Path(path).expanduser()
    earlier: dict[Key, Record] = {}
    with ExitStack() as held:
        if file is not None:
            trials, earlier = resume(file, trials, held, hessian_chosen=hessian is not None)
        records = earlier | _run(trials, earlier, file, pool, progress)
    return Study([records[key(trial.identity)] for trial in trials], tolerance=tolerance)


def _plan(contenders: list[Contender], problems: Any, settings: list[Settings], starts: range) -> list[Trial]:
    trials = []
    names = set()
    for position, (label, source) in enumerate(labelled(problems), start=1):
        problem = load_problem(source)
        name = label or problem.name or f"problem-{position}"
        if name in names:
            raise ValueError(f"Two problems are named {name!r}. Drop one, or label them with a dict.")
        names.add(name)
        subject = Subject(problem, name)
        facts = source, name, subject.fingerprint(), subject.derivatives()
        for seeded, start, contender in itertools.product(settings, starts, contenders):
            helped = contender.solver is not None and bool(contender.option("check_restarts"))
            trials.append(Trial(contender, *facts, seeded, start, helped))
    if not trials:
        raise ValueError("A study needs at least one problem. lincon.bench.problems.names() lists some.")
    return trials


def _run(
    trials: list[Trial],
    earlier: Mapping[Key, Record],
    file: Path | None,
    executor: Executor | int | None,
    progress: bool | None,
) -> dict[Key, Record]:
    missing = [trial for trial in trials if key(trial.identity) not in earlier]
    records = {}
    errors = 0
    probes = {f"The problem {trial.name!r}": trial.start_value for trial in missing}
    sources = {} if file is None else {trial.name: trial.source for trial in missing}
    marks = {name: Subject(load_problem(source), name).probe() for name, source in sources.items()}
    hidden = None if progress is None else not progress  # None leaves it to whether there is a terminal.
    if sys.stderr is None:  # As under pythonw.
        hidden = True
    bar = tqdm(total=len(trials), initial=len(trials) - len(missing), unit="run", disable=hidden)
    with bar, started(executor, probes) as pool, closing(completed(missing, pool)) as results:
        for _, record in results:
            # Only this process writes, so a task that Dask runs twice is still recorded once.
            if file is not None:
                journal.append(file, with_fields(record, marks[record["problem"]]))
            records[key(record)] = record
            if record["outcome"] == "error":
                errors += 1
                bar.set_postfix_str(f"{errors} raised", refresh=False)
            bar.update()
    return records
