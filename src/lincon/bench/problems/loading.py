"""Find a problem by its registered name, or in a user's file."""

import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs

from lincon.plugins.files import import_file
from lincon.plugins.hooks import describe_unknown
from lincon.plugins.registry import entries, lookup
from lincon.problem.statement import Problem


def names() -> list[str]:
    """List the registered problems: the built-in ones, then those of plugins."""
    return [entry.name for entry in entries("problem")]


def load(name: str) -> Problem:
    """Return a problem by name.

    Args:
        name: A registered name, such as "hs119"; or "FILE.py:NAME", where NAME is a `Problem` in that
            file, or a function without arguments that returns one. The file is run once, as a module,
            and can import the modules beside it.

    Returns:
        The problem. If it has no name of its own, it bears the one that it was asked for by.

    Raises:
        ValueError: The name or the file leads to no problem.
    """
    file, colon, variable = name.rpartition(":")
    if name.lower().endswith(".py"):
        raise ValueError(f"Say which problem of the file is meant, as in {name}:NAME.")
    found = _from_file(Path(file).expanduser(), variable) if colon else _from_registry(name)
    if not isinstance(found, Problem):
        raise ValueError(
            f"{name} gives a {type(found).__name__}, not a problem. Make it a lincon.Problem(fun, x0, ...), "
            "or a function without arguments that returns one."
        )
    return found if found.name else attrs.evolve(found, name=variable if colon else name.lower())


def collection(name: str) -> Iterable[Any] | None:
    """Return the list or dict that "FILE.py:NAME" holds or makes; None for any other name."""
    file, colon, variable = name.rpartition(":")
    if not colon or name.lower().endswith(".py"):
        return None
    found = _from_file(Path(file).expanduser(), variable)
    return found if isinstance(found, Iterable) and not isinstance(found, str) else None


def _from_registry(name: str) -> object:
    try:
        return lookup("problem", name)
    except ValueError as error:
        if name.lower() in names():  # The name is good, and a plugin's factory raised.
            raise
        raise ValueError(f"{error} For a problem of your own, write FILE.py:NAME.") from None


def _from_file(path: Path, variable: str) -> object:
    contents = vars(import_file(path))
    if variable not in contents:
        choices = [key for key, item in contents.items() if _holds_problem(item) or _is_factory(item)]
        raise ValueError(f"{path}: {describe_unknown('name', variable, choices)}")
    found = contents[variable]
    return found() if _is_factory(found) else found


def _holds_problem(item: object) -> bool:
    if isinstance(item, dict):
        item = list(item.values())
    items = item if isinstance(item, list | tuple) else [item]
    return any(isinstance(each, Problem) for each in items)


def _is_factory(item: object) -> bool:
    if not callable(item) or inspect.isclass(item):
        return False
    try:
        inspect.signature(item).bind()
    except (TypeError, ValueError):
        return False
    return True
