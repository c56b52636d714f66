"""How a study knows a solver again: by its parts and their settings, as data.

Each has a path, such as `line_search.steep`. Two descriptions are of one solver if they agree on the paths
that both have, and any other path is at its default. So a release may add settings and kinds of part.
"""

import inspect
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from lincon.bench.studies.members import links_of
from lincon.compose.builder import Draft
from lincon.compose.composition_format.writing import write_value
from lincon.compose.solver import Solver, as_solver
from lincon.plugins.registry import built_in_entries
from lincon.run.alternation import methods_of
from lincon.run.method import Method, kind_of
from lincon.strategies.convergence.base import Combination
from lincon.strategies.settings import configure, settings_of, undeclared


@attrs.frozen
class Entry:
    """A part's name, or a setting's value as JSON; the text of either if it is no data."""

    path: str
    value: str
    is_default: bool = False


def entries_of(solver: Solver, prefix: str = "") -> Iterator[Entry]:
    """Yield every part and setting. The paths begin with the keys of `Solver.composition`."""
    for position, link in enumerate(links_of(solver)):
        link_prefix = prefix + "then." * position
        if isinstance(link, Method):
            yield from _of_method(link, link_prefix)
            continue
        for number, (method, when) in enumerate(zip(link.methods, link.conditions, strict=True), start=1):
            yield from _of_method(method, f"{link_prefix}turn{number}.")
            if when is not None:
                yield from _of_value(when, f"{link_prefix}turn{number}.when")


def text_of(value: object) -> str:
    """Return the `repr` of a value, as it would be in any process."""
    return without_addresses(repr(value))


def without_addresses(text: str) -> str:
    """Drop memory addresses, which would make the same solver look new to a resumed study."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _of_method(method: Method, prefix: str) -> Iterator[Entry]:
    preset = methods_of(links_of(as_solver(method.preset)))[0]
    defaults = Draft(preset).with_part("scheme", method.scheme).base.by_kind()
    del defaults["scheme"]  # A further scheme is a further method, which no release adds by default.
    return _of_values(method.by_kind(), defaults, prefix)


def _of_values(values: Mapping[str, Any], defaults: Mapping[str, Any], prefix: str) -> Iterator[Entry]:
    for name, value in values.items():
        entries = list(_of_value(value, prefix + name))
        if name in defaults and entries == list(_of_value(defaults[name], prefix + name)):
            entries = [attrs.evolve(entry, is_default=True) for entry in entries]
        yield from entries


def _of_value(value: Any, path: str) -> Iterator[Entry]:
    kind = kind_of(value)
    if isinstance(value, Solver):
        yield Entry(path, "solver")
        yield from entries_of(value, f"{path}.")
    elif isinstance(value, Combination):
        yield Entry(path, "all" if value.both else "any")
        for number, test in enumerate(_operands(value), start=1):
            yield from _of_value(test, f"{path}.{number}")
    elif kind is not None and not undeclared(value):
        yield Entry(path, _name(kind, type(value)))
        yield from _of_values(settings_of(value), _default_settings(value), f"{path}.")
    elif isinstance(value, tuple | list) and any(kind_of(item) or isinstance(item, Solver) for item in value):
        yield Entry(path, "sequence")
        for number, item in enumerate(value, start=1):
            yield from _of_value(item, f"{path}.{number}")
    else:
        yield Entry(path, _as_json(value))


def _operands(combination: Combination) -> Iterator[Any]:
    """Yield a, b and c of `a | b | c`, however it is bracketed."""
    for test in combination.tests:
        if isinstance(test, Combination) and test.both == combination.both:
            yield from _operands(test)
        else:
            yield test


def _name(kind: str, cls: type) -> str:
    """Return a built-in part's registered name, or else that of the class, which no installation changes."""
    names = (entry.name for entry in built_in_entries(kind) if type(entry.create()) is cls)
    return next(names, cls.__name__)


def _default_settings(part: object) -> dict[str, Any]:
    """Return the settings that the part would have if it were given only those that it requires."""
    parameters = inspect.signature(type(part)).parameters
    required = {
        name: value
        for name, value in settings_of(part).items()
        if name in parameters and parameters[name].default is inspect.Parameter.empty
    }
    try:
        plain = configure(type(part), required)
    except Exception:  # A user's class may refuse its own defaults. Then every setting counts as chosen.
        return {}
    return {name: value for name, value in settings_of(plain).items() if name not in required}


def _as_json(value: object) -> str:
    """Return a string, since tools that rewrite a study's file round its numbers."""
    try:
        data = write_value(value, "")
    except TypeError:
        return text_of(value)
    if isinstance(data, float) and data.is_integer():
        data = int(data)  # 1.0 and 1 are one setting.
    return json.dumps(data, sort_keys=True)
