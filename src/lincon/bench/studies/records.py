"""The record of one run, which is also one line of a study's file.

Files outlive releases, so these rules hold for ever:

- A record holds what was observed and no verdict. The rules of judging can change without a new version.
- Each line stands alone, with its version and settings. It is strict JSON: NaN and infinity become null.
- A reader keeps fields that it does not know. So adding an optional field needs no new version, while
  removing one or changing its meaning does, with a conversion here from every earlier version.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

Record: TypeAlias = dict[str, Any]

FORMAT = "lincon-study"
VERSION = 1

OPENING = f'{{"format": "{FORMAT}"'
"""How every line starts, which tells a torn record from foreign text."""

SETTINGS = ("gradient", "noise", "seed", "budget", "time_limit")
"""The fields in which all runs of a study agree."""

OUTCOMES = ("returned", "error", "budget", "time_limit")

_TRACE = ("trace_at", "trace_fun", "trace_violation")
_NULL = type(None)
_NUMBER = (int, float)
_FIELDS: dict[str, tuple[type, ...]] = {
    "solver": (str,),
    "problem": (str,),
    "composition": (dict,),
    "versions": (dict,),
    "fingerprint": (str,),
    "n": (int,),
    "minimum": (*_NUMBER, _NULL),
    "start_value": (*_NUMBER, _NULL),
    "gradient": (bool,),
    "noise": _NUMBER,
    "seed": (int,),
    "budget": _NUMBER,
    "time_limit": (*_NUMBER, _NULL),
    "outcome": (str,),
    "claimed": (bool,),
    "message": (str,),
    "x": (list, _NULL),
    "fun": (*_NUMBER, _NULL),
    "violation": (*_NUMBER, _NULL),
    "stationarity": (*_NUMBER, _NULL),
    "evaluations": (int,),
    "nfev": (int,),
    "njev": (int,),
    "outside": (int,),
    "seconds": _NUMBER,
    "trace_at": (list,),
    "trace_fun": (list,),
    "trace_violation": (list,),
}


def new_record(**fields: Any) -> Record:
    """Return a record of the current version, holding exactly what reading its line would give."""
    return {"format": FORMAT, "version": VERSION} | {name: _plain(fields[name]) for name in _FIELDS}


def encode(record: Record) -> str:
    """Return the line of a record. It is ASCII, so a cut never splits a character."""
    return json.dumps(record, allow_nan=False) + "\n"


def require_record(record: object) -> Record:
    """Return the record, or raise a ValueError that says why it is none."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f'it is not a record of a study, which has "format": "{FORMAT}"')
    if record.get("version") != VERSION:
        raise ValueError(
            f"it has format version {record.get('version')!r}, and this lincon reads version {VERSION}; "
            "a later version needs a newer lincon"
        )
    for name, types in _FIELDS.items():
        if name not in record:
            raise ValueError(f"it lacks the field {name!r}")
        if not isinstance(record[name], types):
            raise ValueError(f"its field {name!r} cannot be {record[name]!r}")
    if record["outcome"] not in OUTCOMES:
        raise ValueError(f"its outcome {record['outcome']!r} is none of {', '.join(OUTCOMES)}")
    columns = [record[name] for name in _TRACE]
    if len(set(map(len, columns))) > 1 or not all(
        isinstance(x, _NUMBER) for column in columns for x in column
    ):
        raise ValueError(f"its fields {', '.join(_TRACE)} are not lists of numbers of one length")
    return record


def trace(record: Record, feasibility: float) -> list[tuple[int, float, float]]:
    """Return the number, value and violation of each traced evaluation that is at least this feasible."""
    rows = zip(*(record[name] for name in _TRACE), strict=True)
    return [(at, value, violation) for at, value, violation in rows if violation <= feasibility]


def key(record: Mapping[str, Any]) -> tuple[str, str]:
    """Return what identifies a run within a study."""
    return record["solver"], record["problem"]


def find_conflict(runs: Iterable[Mapping[str, Any]]) -> str | None:
    """Say why runs, made or planned, cannot belong to one study; None if they can."""
    seen: dict[str, Any] = {}
    for run in runs:
        solver, problem = key(run)
        facts = {f"the setting {name}": run[name] for name in SETTINGS}
        facts[f"the composition of {solver!r}"] = run["composition"]
        facts[f"the fingerprint (start, args, constraints, minimum) of {problem!r}"] = run["fingerprint"]
        for subject, value in facts.items():
            if seen.setdefault(subject, value) != value:
                return f"{subject} is both {_contrast(seen[subject], value)}"
    return None


def _contrast(first: Any, second: Any) -> str:
    if isinstance(first, dict):
        parts = [part for part in first | second if first.get(part) != second.get(part)]
        first, second = ({part: whole.get(part) for part in parts} for whole in (first, second))
    return f"{first!r} and {second!r}"


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return [_plain(entry) for entry in value] if isinstance(value, list) else value
