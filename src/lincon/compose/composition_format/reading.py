"""Rebuild a composition from data, using only registered names and the classes that the caller passes."""

import functools
import inspect
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from lincon.compose.builder import Draft
from lincon.compose.composition_format.labels import relabelled
from lincon.compose.composition_format.limits import require_small
from lincon.compose.composition_format.writing import FORMAT, VERSION
from lincon.plugins.hooks import PART_KINDS, describe_unknown
from lincon.plugins.registry import built_in_entries, lookup
from lincon.run.alternation import Link, alternation_of, methods_of
from lincon.run.defaults import resolve
from lincon.run.method import BASES, Method
from lincon.strategies.settings import configure

Presets: TypeAlias = Callable[[str], Sequence[Link]]
MakeSolver: TypeAlias = Callable[[tuple[Link, ...]], object]

_JOINS = {"any": operator.or_, "all": operator.and_}

_QUOTED = 300
"""A refusal keeps this many letters of its start and of its end, which hold the cause and the remedy."""


def read(
    data: object, classes: Iterable[type], presets: Presets, make_solver: MakeSolver
) -> tuple[Link, ...]:
    """Return the methods of a composition, in order.

    `presets` gives those of a preset, and `make_solver` turns methods into a solver that a setting holds.
    """
    try:
        return _Reader(_by_name(classes), presets, make_solver).solver(_solver_in(data))
    except RecursionError:
        raise ValueError("The composition is nested too deeply. Write nested chains as one.") from None
    except (ValueError, TypeError) as error:
        text = str(error)
        if len(text) > 2 * _QUOTED:  # any part's validator may quote what it was given
            error.args = (f"{text[:_QUOTED]} ... {text[-_QUOTED:]}",)
        raise


def _solver_in(data: object) -> object:
    require_small(data)
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise ValueError(
            f'This is no composition: it must be a dict with "format": "{FORMAT}". Pass what Solver.to_dict '
            "returned; text must go through json.loads first."
        )
    version = data.get("version")
    if type(version) is not int or version != VERSION:
        raise ValueError(
            f"The composition has the version {version!r}, but this release reads version {VERSION}. If a "
            "later release wrote it, upgrade lincon."
        )
    return _require_keys(data, ("format", "version", "solver"), "the top level").get("solver")


@attrs.frozen
class _Reader:
    _classes: Mapping[str, type]
    _presets: Presets
    _make_solver: MakeSolver

    def solver(self, node: object) -> tuple[Link, ...]:
        tag, content = _tagged(node, ("method", "chain", "alternate"), "a solver")
        if tag == "method":
            return (self._method(_require_keys(content, ("preset", "labels", *PART_KINDS), "a method")),)
        if tag == "chain":
            return tuple(link for item in _items(content, tag) for link in self.solver(item))
        turns = [_require_keys(item, ("solver", "when"), "a turn") for item in _items(content, tag)]
        conditions = [self._part("convergence", turn["when"]) if "when" in turn else None for turn in turns]
        return (alternation_of([self.solver(turn.get("solver")) for turn in turns], conditions),)

    def _method(self, node: Mapping[str, Any]) -> Method:
        name = node.get("preset", "auto")
        names = [entry.name for entry in built_in_entries("preset")]
        if name not in names:
            raise ValueError(f"In the composition: {describe_unknown('preset', name, names)}")
        preset = methods_of(self._presets(name))[0]
        draft = Draft(preset)
        for kind in PART_KINDS:
            if kind in node:
                draft = draft.with_part(kind, self._part(kind, node[kind]))
        return relabelled(draft.finish(), preset, _mapping(node.get("labels", {}), "labels"))

    def _part(self, kind: str, node: object) -> Any:
        if kind == "convergence" and isinstance(node, Mapping) and node.keys() & _JOINS.keys():
            tag, content = _tagged(node, _JOINS, "a combined test")
            return functools.reduce(_JOINS[tag], [self._part(kind, item) for item in _items(content, tag)])
        node = _require_keys(node, ("name", "plugin", "class", "settings"), f"the {kind}")
        if ("name" in node) == ("class" in node):
            raise ValueError(f'In the composition, the {kind} needs a "name" or a "class", but not both.')
        source = _registered(kind, node) if "name" in node else self._class(kind, node["class"])
        given = _mapping(node.get("settings", {}), "settings")
        return configure(source, {name: self._value(value) for name, value in given.items()})

    def _class(self, kind: str, name: object) -> type:
        if not isinstance(name, str) or name not in self._classes:
            raise ValueError(
                f"The composition uses the class {name}, which has no registered name. Pass it, as in "
                f"Solver.from_dict(data, classes=[{name}]), or on the command line with --classes FILE.py."
            )
        cls = self._classes[name]
        if not issubclass(cls, BASES[kind]):
            raise ValueError(
                f"The composition uses {name} as its {kind}, but it is no {BASES[kind].__name__}."
            )
        return cls

    def _value(self, node: object) -> Any:
        if isinstance(node, list | tuple):
            return tuple(map(self._value, node))
        if not isinstance(node, Mapping):
            return node
        tag, content = _tagged(node, ("float", "list", "array", "dict", "solver", *PART_KINDS), "a setting")
        if tag == "float" and content in ("inf", "-inf", "nan"):
            return float(content)
        if tag == "list" and isinstance(content, list):
            return list(map(self._value, content))
        if tag == "array":
            return np.array(self._value(content))
        if tag == "dict":
            return {key: self._value(item) for key, item in _mapping(content, tag).items()}
        if tag == "solver":
            return self._make_solver(self.solver(content))
        if tag in PART_KINDS:
            return self._part(tag, content)
        raise ValueError(f"In the composition, {node!r} is no value.")


def _registered(kind: str, node: Mapping[str, Any]) -> Any:
    try:
        return resolve(kind, lookup(kind, node["name"]))
    except ValueError as error:
        if "plugin" not in node:
            raise
        raise ValueError(f"The composition needs the plugin {node['plugin']}. Install it. {error}") from None


def _by_name(classes: Iterable[type]) -> dict[str, type]:
    found: dict[str, type] = {}
    if not isinstance(classes, Iterable):
        classes = [classes]
    for cls in classes:
        if not inspect.isclass(cls):
            raise TypeError(f"classes holds {cls!r}. Pass the classes themselves, as in classes=[Mine].")
        if found.setdefault(cls.__name__, cls) is not cls:
            raise ValueError(f"Two of the classes are called {cls.__name__}. Pass one, or rename the other.")
    return found


def _mapping(node: object, what: str) -> Mapping[str, Any]:
    if not isinstance(node, Mapping):
        raise ValueError(f"In the composition, {what} must be a JSON object, not {node!r}.")
    return node


def _require_keys(node: object, known: Collection[str], what: str) -> Mapping[str, Any]:
    mapping = _mapping(node, what)
    for key in mapping:
        if key not in known:
            raise ValueError(
                f"In {what} of the composition: {describe_unknown('key', key, known)} If a later release "
                "wrote it, upgrade lincon."
            )
    return mapping


def _tagged(node: object, tags: Collection[str], what: str) -> tuple[str, Any]:
    mapping = _require_keys(node, tags, what)
    if len(mapping) != 1:
        raise ValueError(f"In the composition, {what} must have exactly one of the keys {', '.join(tags)}.")
    return next(iter(mapping.items()))


def _items(node: object, tag: str) -> Sequence[object]:
    if not (isinstance(node, list | tuple) and node):
        raise ValueError(f'In the composition, "{tag}" must be a list of one or more items, not {node!r}.')
    return node
