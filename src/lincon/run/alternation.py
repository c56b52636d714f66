"""Methods that take turns, as plain data."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import attrs

from lincon.run.method import Method
from lincon.strategies import ConvergenceTest

Condition: TypeAlias = ConvergenceTest | None


@attrs.frozen
class Alternation:
    """Methods that take turns until the run converges.

    Attributes:
        conditions: For each method, what ends its turn beside its own stopping test.
    """

    methods: tuple[Method, ...]
    conditions: tuple[Condition, ...]

    @property
    def name(self) -> str:
        """The methods in turn, each with its condition."""
        turns = zip(self.methods, self.conditions, strict=True)
        words = (method.name + ("" if when is None else f" until {when!r}") for method, when in turns)
        return f"alternate({', '.join(words)})"

    def describe(self) -> dict[str, str]:
        """Return every part as text, under keys such as `turn2.update`."""
        return {
            f"turn{number}.{kind}": text
            for number, (method, when) in enumerate(zip(self.methods, self.conditions, strict=True), start=1)
            for kind, text in (method.describe() | ({} if when is None else {"when": repr(when)})).items()
        }


Link: TypeAlias = Method | Alternation
"""One member of a chain."""


def methods_of(links: Iterable[Link]) -> tuple[Method, ...]:
    """Return every method of a chain."""
    return tuple(m for link in links for m in (link.methods if isinstance(link, Alternation) else (link,)))


def alternation_of(chains: Sequence[Sequence[Link]], when: Any) -> Alternation:
    """Let the methods of these chains take turns. `when` is one condition for all, or one for each chain."""
    conditions = list(when) if isinstance(when, list | tuple) else [when] * len(chains)
    if len(conditions) != len(chains):
        raise ValueError(
            f"when has {len(conditions)} conditions for {len(chains)} solvers. Give each one, or one alone."
        )
    for condition in conditions:
        if not (condition is None or isinstance(condition, ConvergenceTest)):
            raise TypeError(
                f"when holds {condition!r}. Give a stopping test, such as MaxIterations(3), or None."
            )
    if any(isinstance(link, Alternation) for chain in chains for link in chain):
        raise ValueError("Alternations do not nest. List all the solvers in one call: a.alternate(b, c).")
    each = (condition for chain, condition in zip(chains, conditions, strict=True) for _ in chain)
    return Alternation(methods_of(link for chain in chains for link in chain), tuple(each))
