"""The record of one run, which is also one line of a study's file.

Files outlive releases, so these rules hold for ever:

- A record holds what was observed and no verdict. The rules of judging can change without a new version.
- Each line stands alone, with its version and settings. It is strict JSON: NaN and infinity become null.
- A reader keeps fields that it does not know. So adding an optional field needs no new version, while
  removing one or changing its meaning does, with a conversion in `migration` from every earlier version.
"""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from lincon.bench.studies.migration import from_version_1, from_version_2, from_version_3, parts_from_text

Record: TypeAlias = dict[str, Any]
Case: TypeAlias = tuple[str, int, int]
Key: TypeAlias = tuple[str, Case]

FORMAT = "lincon-study"
VERSION = 4

OPENING = f'{{"format": "{FORMAT}"'
"""How every line starts, which tells a torn record from foreign text."""

SETTINGS = ("gradient", "noise", "gradient_noise", "budget", "time_limit")
"""The fields in which all runs of a study agree."""

PROBE = ("probe_x", "probe_values")
"""Optional fields for resuming. They describe no run, so only the file holds them."""

OUTCOMES = ("returned", "error", "budget", "time_limit")

_LONGEST_CONTRAST = 300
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
_FIELDS_2: dict[str, tuple[type, ...]] = _FIELDS_1 | {
    "trace_points": (list, _NULL),
    "constraint_points": (int, _NULL),
    "points": (int, _NULL),
    "helped": (bool,),
    "own_evaluations": (int,),
    "own_stationarity": (*_NUMBER, _NULL),
    "counts": (dict, _NULL),
    "composition_data": (dict, _NULL),
}
_FIELDS_3: dict[str, tuple[type, ...]] = _FIELDS_2 | {
    "start": (int,),
    "hessian": (bool, _NULL),
    "given": (list, _NULL),
    "nhev": (int,),
    "constraint_nhev": (int, _NULL),
    "own_fun": (*_NUMBER, _NULL),
}
_FIELDS: dict[str, tuple[type, ...]] = _FIELDS_3 | {
    "parts": (dict, _NULL),
    "defaults": (list, _NULL),
    "gradient_noise": _NUMBER,
    "nit": (int, _NULL),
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
    if record.get("version") not in (1, 2, 3, VERSION):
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
    if record["version"] <= 3:
        _require_fields(record, _FIELDS_3)
        record = from_version_3(record)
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
    described: dict[str, list[Record]] = {}
    for run in runs:
        solver = run["solver"]
        problem = run["problem"]
        facts = {f"the setting {name}": run[name] for name in SETTINGS}
        if run["hessian"] is not None:  # The problem has one.
            facts["the setting hessian"] = run["hessian"]
        facts[f"the fingerprint (start, args, constraints, minimum) of {problem!r}"] = run["fingerprint"]
        for subject, value in facts.items():
            if seen.setdefault(subject, value) != value:
                return f"{subject} is both {seen[subject]!r} and {value!r}"
        description = {name: run[name] for name in ("version", "composition", "parts", "defaults")}
        known = described.setdefault(solver, [])
        if description in known:
            continue
        for other in known:
            if difference := _difference(other, description):
                return f"the composition of {solver!r} is both {difference}"
        known.append(description)
    return None


def _difference(first: Record, second: Record) -> str | None:
    """Say how two solvers differ; None if they are one. See `identity` for the rule."""
    if first["parts"] is None or second["parts"] is None:
        one = parts_from_text(first)
        other = parts_from_text(second)
    else:
        one = first["parts"]
        other = second["parts"]
    paths = [
        path
        for path in one | other
        if one.get(path) != other.get(path)
        and not (path not in one and _is_addition(path, second, first))
        and not (path not in other and _is_addition(path, first, second))
    ]
    if not paths:
        return None
    # The settings of parts that differ themselves would only lengthen the message.
    paths = [path for path in paths if path.rpartition(".")[0] not in paths]
    contrast = [repr({path: parts.get(path) for path in paths}) for parts in (one, other)]
    return " and ".join(textwrap.shorten(text, _LONGEST_CONTRAST, placeholder=" ...") for text in contrast)


def _is_addition(path: str, having: Record, lacking: Record) -> bool:
    """Tell whether a path that only one solver has may be no more than another release's default."""
    if having["defaults"] is not None:
        return path in having["defaults"]
    # Versions 2 and 3 name no defaults, and their strategies had gained settings since version 1.
    owner = path.rpartition(".")[0]
    is_strategy = not owner.endswith("scheme") and owner in parts_from_text(lacking)
    return lacking["version"] == 1 and having["version"] > 1 and is_strategy


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return [_plain(entry) for entry in value] if isinstance(value, list) else value
