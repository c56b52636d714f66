"""The record of one run, which is also one line of a study's file.

Files outlive releases, so these rules hold for ever:

- A record holds what was observed and no verdict. The rules of judging can change without a new version.
- Each line stands alone, with its version and settings. It is strict JSON: NaN and infinity become null.
- A reader keeps fields that it does not know. So adding an optional field needs no new version, while
  removing one or changing its meaning does, with a conversion in `migration` from every earlier version.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from lincon.bench.studies.migration import from_version_1, from_version_2, same_composition

Record: TypeAlias = dict[str, Any]
Case: TypeAlias = tuple[str, int, int]
Key: TypeAlias = tuple[str, Case]

FORMAT = "lincon-study"
VERSION = 3

OPENING = f'{{"format": "{FORMAT}"'
"""How every line starts, which tells a torn record from foreign text."""

SETTINGS = ("gradient", "noise", "budget", "time_limit")
"""The fields in which all runs of a study agree."""

PROBE = ("probe_x", "probe_values")
"""Optional fields for resuming. They describe no run, so only the file holds them."""

OUTCOMES = ("returned", "error", "budget", "time_limit")

_TRACE = ("trace_at", "trace_fun", "trace_violation")
_NULL = type(None)
_NUMBER = (int, float)
_FIELDS_1: dict[str, tuple[type, ...]] = {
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
_FIELDS_2 = _FIELDS_1 | {
    "trace_points": (list, _NULL),
    "constraint_points": (int, _NULL),
    "points": (int, _NULL),
    "helped": (bool,),
    "own_evaluations": (int,),
    "own_stationarity": (*_NUMBER, _NULL),
    "counts": (dict, _NULL),
    "composition_data": (dict, _NULL),
}
_FIELDS = _FIELDS_2 | {
    "start": (int,),
    "hessian": (bool, _NULL),
    "given": (list, _NULL),
    "nhev": (int,),
    "constraint_nhev": (int, _NULL),
    "own_fun": (*_NUMBER, _NULL),
}


def new_record(**fields: Any) -> Record:
    """Return a record of the current version, holding exactly what reading its line would give."""
    return {"format": FORMAT, "version": VERSION} | {name: _plain(fields[name]) for name in _FIELDS}


def with_fields(record: Record, fields: Mapping[str, Any]) -> Record:
    """Return the record with optional fields added, as reading its line would give them."""
    return record | {name: _plain(value) for name, value in fields.items()}


def encode(record: Record) -> str:
    """Return the line of a record. It is ASCII, so a cut never splits a character."""
    return json.dumps(record, allow_nan=False) + "\n"


def require_record(record: object) -> Record:
    """Return the record with the fields of this version, or raise a ValueError that says why it is none."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f'it is not a record of a study, which has "format": "{FORMAT}"')
    if record.get("version") not in (1, 2, VERSION):
        raise ValueError(
            f"it has format version {record.get('version')!r}, and this lincon reads versions 1 to "
            f"{VERSION}; a later version needs a newer lincon"
        )
    record = record | _from_floats(record)
    if record["version"] == 1:
        _require_fields(record, _FIELDS_1)
        record = from_version_1(record)
    if record["version"] <= 2:
        _require_fields(record, _FIELDS_2)
        record = from_version_2(record)
    _require_fields(record, _FIELDS)
    if record["outcome"] not in OUTCOMES:
        raise ValueError(f"its outcome {record['outcome']!r} is none of {', '.join(OUTCOMES)}")
    columns = [record[name] for name in _TRACE]
    if len(set(map(len, columns))) > 1 or not all(
        isinstance(x, _NUMBER) for column in columns for x in column
    ):
        raise ValueError(f"its fields {', '.join(_TRACE)} are not lists of numbers of one length")
    _require_probe(record)
    return record


def _require_probe(record: Record) -> None:
    x, values = map(record.get, PROBE)
    if x is None and values is None:
        return
    if not (
        isinstance(x, list)
        and isinstance(values, list)
        and len(x) == record["n"]
        and all(isinstance(entry, (*_NUMBER, _NULL)) for entry in x + values)
    ):
        raise ValueError("its fields probe_x and probe_values are not a point and a list of numbers")


def _from_floats(record: Record) -> Record:
    """Mend the counts and flags that pandas writes as 4.0 and 1.0 where their column has a null."""
    mended: Record = {}
    for name, types in _FIELDS.items():
        value = record.get(name)
        if isinstance(value, float) and value.is_integer() and float not in types:
            if int in types:
                mended[name] = int(value)
            elif bool in types and value in (0.0, 1.0):
                mended[name] = bool(value)
    return mended


def _require_fields(record: Record, fields: Mapping[str, tuple[type, ...]]) -> None:
    for name, types in fields.items():
        if name not in record:
            raise ValueError(f"it lacks the field {name!r}")
        if not isinstance(record[name], types):
            raise ValueError(f"its field {name!r} cannot be {record[name]!r}")


def trace(record: Record, feasibility: float) -> list[tuple[int, float, float]]:
    """Return the number, value and violation of each traced evaluation that is at least this feasible."""
    rows = zip(*(record[name] for name in _TRACE), strict=True)
    return [(at, value, violation) for at, value, violation in rows if violation <= feasibility]


def case(record: Mapping[str, Any]) -> Case:
    """Return what every solver meets alike: the problem, the seed and the start."""
    return record["problem"], record["seed"], record["start"]


def key(record: Mapping[str, Any]) -> Key:
    """Return what identifies a run within a study."""
    return record["solver"], case(record)


def grouped(runs: Iterable[Record], field: str) -> dict[str, list[Record]]:
    """Return the runs by their solver or their problem, in the order of first appearance."""
    groups: dict[str, list[Record]] = {}
    for run in runs:
        groups.setdefault(run[field], []).append(run)
    return groups


def find_conflict(runs: Iterable[Mapping[str, Any]]) -> str | None:
    """Say why runs, made or planned, cannot belong to one study; None if they can."""
    seen: dict[str, Any] = {}
    compositions: dict[str, dict[int, Any]] = {}
    for run in runs:
        solver = run["solver"]
        problem = run["problem"]
        facts = {f"the setting {name}": run[name] for name in SETTINGS}
        if run["hessian"] is not None:  # The problem has one.
            facts["the setting hessian"] = run["hessian"]
        facts[f"the fingerprint (start, args, constraints, minimum) of {problem!r}"] = run["fingerprint"]
        for subject, value in facts.items():
            if seen.setdefault(subject, value) != value:
                return f"{subject} is both {_contrast(seen[subject], value)}"
        known = compositions.setdefault(solver, {})
        known.setdefault(run["version"], run["composition"])
        for version, other in known.items():
            if not _agree((version, other), (run["version"], run["composition"])):
                return f"the composition of {solver!r} is both {_contrast(other, run['composition'])}"
    return None


def _agree(*versioned: tuple[int, Any]) -> bool:
    (first, old), (second, new) = sorted(versioned, key=lambda pair: pair[0])
    return same_composition(old, new) if first == 1 < second else bool(old == new)


def _contrast(first: Any, second: Any) -> str:
    if isinstance(first, dict):
        parts = [part for part in first | second if first.get(part) != second.get(part)]
        first, second = ({part: whole.get(part) for part in parts} for whole in (first, second))
    return f"{first!r} and {second!r}"


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return [_plain(entry) for entry in value] if isinstance(value, list) else value
