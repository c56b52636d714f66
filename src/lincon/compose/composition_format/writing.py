"""Turn a composition into data."""

import abc
import contextlib
import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lincon.plugins.hooks import Entry
from lincon.plugins.registry import BUILT_IN, lazy_entries
from lincon.run.alternation import Link
from lincon.run.method import Method, kind_of
from lincon.strategies.convergence.base import Combination
from lincon.strategies.settings import settings_of, undeclared

FORMAT = "lincon-composition"
VERSION = 1


class Nestable(abc.ABC):
    """What the format knows of `Solver`, whose module imports this one: a setting may hold it."""

    __slots__ = ()

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return what `write` makes of its methods."""


def write(links: Sequence[Link]) -> dict[str, Any]:
    """Return the data for one method or alternation, or for a chain of them."""
    nodes = [_link(link) for link in links]
    return {"format": FORMAT, "version": VERSION, "solver": nodes[0] if len(nodes) == 1 else {"chain": nodes}}


def _link(link: Link) -> dict[str, Any]:
    if isinstance(link, Method):
        parts = {kind: _part(kind, part) for kind, part in link.by_kind().items()}
        return {"method": {"preset": link.preset, "labels": dict(link.changes), **parts}}
    return {
        "alternate": [
            {"solver": _link(method), **({} if when is None else {"when": _part("convergence", when)})}
            for method, when in zip(link.methods, link.conditions, strict=True)
        ]
    }


def _part(kind: str, part: object) -> dict[str, Any]:
    if isinstance(part, Combination):
        return {"all" if part.both else "any": [_part(kind, test) for test in part.tests]}
    if loose := undeclared(part):
        raise TypeError(
            f"{part!r} cannot be stored, since it holds {', '.join(loose)} beside its settings. Declare each "
            "as a field of a class marked @attrs.frozen."
        )
    settings = {name: write_value(value, f"{name} of {part!r}") for name, value in settings_of(part).items()}
    entry = _entry_of(kind, type(part))
    if entry is None:
        return {"class": type(part).__name__, "settings": settings}
    return {
        "name": entry.name,
        **({} if entry.origin == BUILT_IN else {"plugin": entry.origin}),
        "settings": settings,
    }


def _entry_of(kind: str, cls: type) -> Entry | None:
    """Return the first name for a part of this very class. Its settings are all stored, so any will do."""
    for entry in lazy_entries(kind):
        with contextlib.suppress(Exception):  # another plugin's broken factory is no concern here
            if (entry.item if inspect.isclass(entry.item) else type(entry.create())) is cls:
                return entry
    return None


def write_value(value: object, setting: str) -> Any:
    """Return the data for the value of a setting, or raise a TypeError that names the setting."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Nestable):
        return {"solver": value.to_dict()["solver"]}
    if kind := kind_of(value):
        return {kind: _part(kind, value)}
    if isinstance(value, tuple | list) and type(value) in (tuple, list):
        items = [write_value(item, setting) for item in value]
        return items if isinstance(value, tuple) else {"list": items}
    if isinstance(value, np.ndarray):
        return {"array": write_value(value.tolist(), setting)}
    if type(value) is dict and all(isinstance(key, str) for key in value):
        return {"dict": {key: write_value(item, setting) for key, item in value.items()}}
    raise TypeError(
        f"The setting {setting} cannot be stored: it holds a {type(value).__name__}. Use numbers, strings, "
        "None, strategies, solvers, and tuples, lists, arrays or dicts of those."
    )
