"""Fit a study's plan to the runs in its file, so that no row of a table mixes two kinds of run."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import attrs

from lincon.bench import cutest
from lincon.bench.studies import evidence, journal
from lincon.bench.studies.contenders import SECOND_DERIVATIVES
from lincon.bench.studies.locking import sole_writer
from lincon.bench.studies.records import Key, Record, find_conflict, grouped, key
from lincon.bench.studies.selection import load_problem
from lincon.bench.studies.subject import Subject
from lincon.bench.studies.trial import Trial


def resume(
    file: Path, trials: list[Trial], held: ExitStack, *, hessian_chosen: bool
) -> tuple[list[Trial], dict[Key, Record]]:
    """Return the trials as the file began them, and its runs.

    Only if runs are missing is the file locked, for as long as `held` lasts, and made ready for them.
    """
    contents = _read(file)
    missing = {key(trial.identity) for trial in trials} - set(map(key, contents.records))
    if missing:
        held.enter_context(sole_writer(file))
        contents = _read(file)
    earlier = contents.records
    notes = set[str]()
    trials = _with_minima(_with_help(trials, earlier, notes), earlier, notes)
    trials = trials if hessian_chosen else _with_hessians(trials, earlier, notes)
    conflict = find_conflict([*earlier, *(trial.identity for trial in trials)])
    if conflict is None:
        conflict = _changed_data(trials, earlier, notes)
    if conflict is not None:
        raise ValueError(
            f"{file} holds a different study: with this one, {conflict}. Choose another path, or give a "
            "changed solver or problem a new label."
        )
    _note_withdrawn_hessians(trials, earlier, notes)
    for note in sorted(notes):
        warnings.warn(note, RuntimeWarning, stacklevel=3)
    if missing:
        journal.prepare(file, contents)
    return trials, {key(record): record for record in reversed(earlier)}


def _read(file: Path) -> journal.Contents:
    return journal.read(file) if file.exists() else journal.Contents([], [], None)


def _changed_data(trials: list[Trial], earlier: list[Record], notes: set[str]) -> str | None:
    """Say which problem no longer gives the values that its runs stored; None if all do."""
    before = grouped(earlier, "problem")
    sources = {trial.name: trial.source for trial in trials if trial.name in before}
    for name, source in sources.items():
        subject = Subject(load_problem(source), name)
        witnesses = evidence.witnesses(subject, before[name])
        if not witnesses:
            notes.add(
                f"The file's runs on {name!r} stored no value, so a change of its data cannot be noticed. "
                "If there was one, give the problem a new label or choose another path."
            )
        for witness in witnesses:
            if difference := evidence.contradiction(subject, witness):
                return f"the data or the functions of {name!r} have changed: {difference}"
    return None


def _with_help(trials: list[Trial], earlier: list[Record], notes: set[str]) -> list[Trial]:
    """Let the final check help each solver as it did before."""
    before = {label: any(run["helped"] for run in runs) for label, runs in grouped(earlier, "solver").items()}
    changed = {}
    for label, contender in {trial.contender.label: trial.contender for trial in trials}.items():
        asked = contender.option("check_restarts")
        if contender.solver is None or before.get(label, bool(asked)) == bool(asked):
            continue
        if asked is not None:
            raise ValueError(
                f"The file's runs of {label!r} were made with check_restarts={before[label]}. Pass "
                "the same, choose another path, or give the solver a new label."
            )
        changed[label] = True
        notes.add(
            f"The file's runs of {label!r} were helped by the final check, so it goes on that way, "
            "and is marked in tables. For runs without help, give it a new label or choose another path."
        )
    return [
        attrs.evolve(each, check_restarts=True) if each.contender.label in changed else each
        for each in trials
    ]


def _with_hessians(trials: list[Trial], earlier: list[Record], notes: set[str]) -> list[Trial]:
    """Withhold the Hessians if the file's runs had none."""
    offered = any(trial.identity["hessian"] for trial in trials)
    if not (offered and any(run["hessian"] is False for run in earlier)):
        return trials
    notes.add(
        "The file's runs were made without Hessians, so the study goes on that way. Pass hessian=False to "
        "agree, or choose another path for runs with them."
    )
    return [attrs.evolve(trial, settings=attrs.evolve(trial.settings, hessian=False)) for trial in trials]


def _note_withdrawn_hessians(trials: list[Trial], earlier: list[Record], notes: set[str]) -> None:
    """Such a study cannot go on as it began: CUTEst's loader hands out no Hessian that it finds wrong."""
    offered = {trial.name: trial.derivatives for trial in trials}
    for run in earlier:
        used = set(run["given"] or ()).intersection(SECOND_DERIVATIVES)
        if used.difference(offered.get(run["problem"], used)):
            notes.add(
                f"The file's runs on {run['problem']!r} were given a Hessian that the problem no longer "
                "has, perhaps because it was wrong. Delete their lines to repeat them without it."
            )


def _with_minima(trials: list[Trial], earlier: list[Record], notes: set[str]) -> list[Trial]:
    """Keep the file's minimum for a CUTEst problem whose reference has changed since, or is new."""
    before = {run["problem"]: run for run in earlier}
    changes: dict[str, dict[str, Any]] = {}
    for name, trial in {trial.name: trial for trial in trials}.items():
        if name not in before or before[name]["fingerprint"] == trial.fingerprint:
            continue
        problem = load_problem(trial.source)
        if problem.name.startswith(cutest.PREFIX) and problem.minimum == cutest.load(problem.name).minimum:
            source = attrs.evolve(problem, minimum=before[name]["minimum"])
            changes[name] = {"source": source, "fingerprint": Subject(source, name).fingerprint()}
            notes.add(
                "The file was begun without today's reference minima of CUTEst, so its problems go on as "
                "they began. To be judged by the references, choose another path."
            )
    return [attrs.evolve(trial, **changes.get(trial.name, {})) for trial in trials]
