"""Read a record of an earlier version as the present one would have written it."""

import re
from collections.abc import Mapping
from typing import Any

# Version 1 did not say whether a callable ran lincon, but its presets and its message give it away.
_PRESETS = (
    "auto",
    "brent",
    "buckley",
    "karabalis-1",
    "karabalis-2",
    "kwakernaak-strijbos",
    "luksan",
    "zangwill",
)
_SUCCESS = "Optimality was checked at the returned point."
_CALL = re.compile(r"(\w+)\((.*)\)", re.DOTALL)


def from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Add the fields of version 2, with null for what was not observed. `version` still says who wrote it."""
    unknown = ("composition_data", "counts", "constraint_points", "points", "trace_points")
    preset = str(record["composition"].get("method")).strip("'").lower() in _PRESETS
    added = {
        **dict.fromkeys(unknown),
        "helped": preset or "scheme" in record["composition"] or record["message"] == _SUCCESS,
        "own_evaluations": record["evaluations"],
        "own_stationarity": record["stationarity"],
    }
    return _completed(record, added)


def from_version_2(record: dict[str, Any]) -> dict[str, Any]:
    """Add the fields of version 3. Until then a problem had one start, and no objective gave its Hessian."""
    unknown = dict.fromkeys(("given", "constraint_nhev"))
    return _completed(record, unknown | {"start": 0, "hessian": False, "nhev": 0, "own_fun": record["fun"]})


def _completed(record: dict[str, Any], added: dict[str, Any]) -> dict[str, Any]:
    return record | {name: value for name, value in added.items() if record.get(name) is None}


def same_composition(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Compare a composition of version 1 with a later one, whose parts may have gained settings since."""
    return old.keys() == new.keys() and all(
        # A scheme shows a new setting only if it was changed.
        old[part] == new[part] if part.endswith("scheme") else _same_part(str(old[part]), str(new[part]))
        for part in old
    )


def _same_part(old: str, new: str) -> bool:
    before = _CALL.fullmatch(old)
    after = _CALL.fullmatch(new)
    if not (before and after):
        return old == new
    settings = [set(filter(None, re.split(r", |[()]", call[2]))) for call in (before, after)]
    return before[1] == after[1] and settings[0] <= settings[1]
