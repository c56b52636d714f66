"""Change the members of a chain or an alternation."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from lincon.compose.solver import Solver
from lincon.run.alternation import Alternation, Link, methods_of
from lincon.run.defaults import resolve
from lincon.run.method import Method
from lincon.strategies.settings import settings_of

MEMBER = re.compile(r"member(\d+)")
"""How a key names a member. They count from 1, in the order in which they first run."""

WHEN = "when"
"""The key of the condition that ends a member's turn."""

Compose = Callable[[Solver, dict[str, Any]], Solver]


def with_members_changed(solver: Solver, choices: Mapping[str, Any], compose: Compose) -> Solver:
    """Return the solver with choices such as "member2.update" made, each by `compose` on that member."""
    links = links_of(solver)
    each = iter(_by_member(choices, solver, len(methods_of(links))))
    changed: list[Link] = []
    for link in links:
        if isinstance(link, Method):
            changed.append(_changed(link, next(each), compose))
            continue
        turns = [
            _turn(*turn, next(each), compose) for turn in zip(link.methods, link.conditions, strict=True)
        ]
        changed.append(Alternation(*zip(*turns, strict=True)))
    return Solver(tuple(changed))


def links_of(solver: Solver) -> tuple[Link, ...]:
    """Return the methods and alternations of a solver, in order."""
    links: tuple[Link, ...] = settings_of(solver)["methods"]
    return links


def _by_member(choices: Mapping[str, Any], solver: Solver, count: int) -> list[dict[str, Any]]:
    members: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, choice in choices.items():
        prefix, dot, name = key.rpartition(".")
        match = MEMBER.fullmatch(prefix if dot or count > 1 else "member1")
        if not (match and 1 <= int(match[1]) <= count):
            raise ValueError(
                f"{key!r} names no member of {solver.name!r}, which has {count}. Write member1={{{name!r}: "
                f"[...]}}, or member1.{name} on the command line."
            )
        if name in members[int(match[1]) - 1]:
            raise ValueError(f"{name} is given twice for one member. Give it once.")
        members[int(match[1]) - 1][name] = choice
    return members


def _turn(method: Method, when: Any, choices: dict[str, Any], compose: Compose) -> tuple[Method, Any]:
    when = choices.pop(WHEN, when)
    return _changed(method, choices, compose), None if when is None else resolve("convergence", when)


def _changed(method: Method, choices: dict[str, Any], compose: Compose) -> Method:
    if WHEN in choices:
        raise ValueError(f"{method.name!r} takes no turns, so it has no `when`. Vary its `convergence`.")
    return methods_of(links_of(compose(Solver((method,)), choices)))[0] if choices else method
