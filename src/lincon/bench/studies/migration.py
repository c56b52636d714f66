"""Read a record of an earlier version as the present one would have written it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from lincon.compose.choices import split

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

# What `auto` ran with when version 1 began. Nobody chose these values, so they tell no solvers apart.
_FIRST_DEFAULTS_OF_AUTO = {
    "Frugal(decrease=0.0001, steep=0.8)": "Frugal(decrease=0.0001)",
    "ProjectedGradient(tolerance=1e-08)": "ProjectedGradient()",
}

_CALL = re.compile(r"([\w.]+)\((.*)\)( \[without the faster forms of \w+\])?", re.DOTALL)
_SETTING = re.compile(r"([\w.]+)=(.*)", re.DOTALL)
_NESTED_SOLVER = re.compile(r"<Solver .*?: (?=scheme=|turn1\.)")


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


def from_version_3(record: dict[str, Any]) -> dict[str, Any]:
    """Add the fields of version 4. Until then gradients were exact, and a solver was known by its text."""
    unknown = dict.fromkeys(("parts", "defaults", "nit"))
    return _completed(record, unknown | {"gradient_noise": 0.0})


def _completed(record: dict[str, Any], added: dict[str, Any]) -> dict[str, Any]:
    return record | {name: value for name, value in added.items() if record.get(name) is None}


def parts_from_text(record: Mapping[str, Any]) -> dict[str, str]:
    """Read the text of a record's composition into the paths of version 4, each with its own text.

    Before version 4 the text left out some parts and settings that were at their defaults.
    """
    composition = record["composition"]
    parts: dict[str, str] = {}
    for path, value in composition.items():
        text = str(value)
        method = path[: path.rfind(".") + 1]
        if record["version"] == 1 and composition.get(f"{method}scheme") == "ModelDescent()":
            text = _FIRST_DEFAULTS_OF_AUTO.get(text, text)
        if _NESTED_SOLVER.search(text):
            text = _NESTED_SOLVER.sub("Solver(", text).replace(")>", "))")
        try:
            parts |= dict(_paths(text, path))
        except (ValueError, RecursionError):  # A user's own `repr` may be any text.
            parts[path] = text
    return parts


def _paths(text: str, path: str) -> Iterator[tuple[str, str]]:
    bracketed = text[:1] + text[-1:] in ("()", "[]")
    for separator in "|&,":
        items = split(text, separator)
        if len(items) > 1:
            yield path, separator
            for number, item in enumerate(filter(None, items), start=1):
                yield from _paths(item, f"{path}.{number}")
            return
    if bracketed and "=" in text:  # Combined tests, or a sequence of parts.
        yield from _paths(text[1:-1], path)
    elif call := _CALL.fullmatch(text):
        settings = [_SETTING.fullmatch(item) for item in split(call[2]) if item]
        yield path, call[1] if all(settings) else text
        for setting in filter(None, settings):
            yield from _paths(setting[2], f"{path}.{setting[1]}")
    else:
        yield path, text
