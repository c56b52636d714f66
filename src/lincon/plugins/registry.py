"""Resolve names: the built-in ones at once, those of plugins on demand."""

import functools
import importlib
import warnings
from collections.abc import Iterator
from typing import Any

from lincon.plugins import discovery
from lincon.plugins.hooks import KINDS, STRATEGY_KINDS, Entry, collect, describe_unknown, require_kind

BUILT_IN = "lincon"

# These modules lie in higher layers, and so are imported by name, when their kind is first asked for.
_BUILT_IN_MODULES = {
    **dict.fromkeys(STRATEGY_KINDS, "lincon.strategies.catalogue"),
    "scheme": "lincon.schemes.catalogue",
    "preset": "lincon.compose.presets",
    "problem": "lincon.bench.problems",
}

_reported_clashes: dict[str, object] = {}


def lookup(kind: str, name: str) -> Any:
    """Return the instance registered as `name`, whatever its case.

    Raises:
        ValueError: There is none. The message gives the nearest names, the choices, and the error of
            each plugin that failed to load.
    """
    key = str(name).lower()
    entry = _built_in(kind).get(key) or _with_plugins(kind).get(key)
    if entry is None:
        raise ValueError(_describe_missing(kind, name))
    return entry.create()


def entries(kind: str | None = None) -> list[Entry]:
    """List the names of one kind, or of all: built-in ones first, each in the order of registration."""
    kinds = KINDS if kind is None else [kind]
    return [entry for each in kinds for entry in _with_plugins(each).values()]


def lazy_entries(kind: str) -> Iterator[Entry]:
    """Yield the names of one kind, loading the plugins only when the built-in ones are used up."""
    yield from _built_in(kind).values()
    yield from (entry for entry in _with_plugins(kind).values() if entry.name not in _built_in(kind))


def built_in_entries(kind: str) -> list[Entry]:
    """List the built-in names of one kind, without loading any plugin."""
    return list(_built_in(kind).values())


@functools.cache
def _built_in(kind: str) -> dict[str, Entry]:
    require_kind(kind)
    return {entry.name: entry for entry in _entries_of(_BUILT_IN_MODULES[kind]) if entry.kind == kind}


@functools.cache
def _entries_of(module: str) -> list[Entry]:
    return collect(importlib.import_module(module), BUILT_IN)


def _with_plugins(kind: str) -> dict[str, Entry]:
    table = dict(_built_in(kind))
    for entry in discovery.discover().entries:
        if entry.kind == kind and table.setdefault(entry.name, entry) is not entry:
            _report_clash(table[entry.name], entry)
    return table


def _report_clash(kept: Entry, skipped: Entry) -> None:
    message = (
        f"Both {kept.origin} and {skipped.origin} register the {kept.kind} {kept.name!r}. The name means "
        f"the one from {kept.origin}; rename the other, or pass it as an instance."
    )
    first = object()
    if _reported_clashes.setdefault(message, first) is first:
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def _describe_missing(kind: str, name: str) -> str:
    sentences = [describe_unknown(kind.replace("_", " "), name, _with_plugins(kind))]
    if discovery.is_disabled():
        sentences.append(f"Plugins are turned off by {discovery.DISABLING_VARIABLE}.")
    return " ".join([*sentences, *discovery.discover().failures])
