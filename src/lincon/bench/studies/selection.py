"""Read the problems that a user lists, by themselves or in sets, and split them."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import attrs

from lincon.bench import cutest
from lincon.bench.problems.loading import collection, load
from lincon.bench.problems.sets import members
from lincon.problem.statement import Problem

Source: TypeAlias = Problem | str
"""A problem or its name. A name reaches a worker even if the functions would not pickle."""


def load_problem(source: Source) -> Problem:
    """Return a problem that is given as itself, or by any kind of name."""
    if isinstance(source, Problem):
        return source
    if not isinstance(source, str):
        raise TypeError(f"{source!r} is not a problem. Give a name, or a lincon.Problem(fun, x0, ...).")
    return cutest.load(source) if _is_cutest(source) else load(source)


def labelled(problems: Any) -> list[tuple[str, Source]]:
    """Return each problem with its label, which is empty unless a dict gave one."""
    if isinstance(problems, Mapping):
        return [(str(label), source) for label, source in problems.items()]
    given = list(problems) if isinstance(problems, Iterable) and not isinstance(problems, str) else [problems]
    sources: list[Source] = []
    taken = {_identity(source) for source in given}
    for source in given:
        found = _members(source)
        # Sets may overlap one another, and the problems that are named beside them.
        sources += [source] if found is None else [each for each in found if _identity(each) not in taken]
        taken.update(map(_identity, found or ()))
    return [("", source) for source in sources]


def halves(problems: Any) -> tuple[Any, Any]:
    """Split problems into a half to tune on and a half to report on.

    A problem's half follows from a hash of its name alone. So it is the same in every set and every
    release, and the halves are only about equal.

    Args:
        problems: What `run_study` takes.

    Returns:
        The tuning half and the held half: two lists, or two dicts if a dict was given.

    Examples:
        >>> halves(["hs1", "hs21", "hs24", "hs35"])
        (['hs1', 'hs21'], ['hs24', 'hs35'])
    """
    sides: tuple[list[tuple[str, Source]], ...] = [], []
    for label, source in labelled(problems):
        digest = hashlib.sha256(f"half:{(label or _name(source)).lower()}".encode()).digest()
        sides[digest[0] % 2].append((label, source))
    tuning, held = (dict(side) if isinstance(problems, Mapping) else [s for _, s in side] for side in sides)
    return tuning, held


def _name(source: Source) -> str:
    if isinstance(source, str) and _is_cutest(source):
        return source  # Loading is slow.
    if not (name := load_problem(source).name):
        raise ValueError("A problem's half follows from its name. Give each a name, or pass a dict.")
    return name


def _identity(source: object) -> object:
    return source.lower() if isinstance(source, str) else id(source)


def _is_cutest(name: str) -> bool:
    return name.lower().startswith(cutest.PREFIX)


def _members(source: object) -> list[Any] | None:
    if not isinstance(source, str) or _is_cutest(source):
        return members(source)
    items = collection(source)
    if items is None:
        return members(source)
    pairs = labelled(items)
    if not pairs:
        raise ValueError(f"{source} is empty. List some problems in it.")
    if strays := [item for _, item in pairs if not isinstance(item, Problem | str)]:
        raise ValueError(f"{source} holds {strays[0]!r}, which is not a problem. List Problems, or names.")
    variable = source.rpartition(":")[2]
    return [_named(item, label, f"{variable}-{place}") for place, (label, item) in enumerate(pairs, start=1)]


def _named(source: Source, label: str, fallback: str) -> Source:
    if not label and (isinstance(source, str) or load_problem(source).name):
        return source
    return attrs.evolve(load_problem(source), name=label or fallback)
