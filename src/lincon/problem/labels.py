"""Names for constraints, in the terms of the user's own input."""

import bisect
from collections.abc import Iterable
from typing import Literal, NamedTuple

import attrs

from lincon.linalg.arrays import Mask


class Limit(NamedTuple):
    """One side of one bound or constraint row.

    Attributes:
        constraint: The position in `constraints`, or None for a bound.
        entry: The row within that constraint, or the variable of a bound.
        side: "lower", "upper", or "equal" where the two coincide. A dict of type "ineq" has a lower side.
    """

    constraint: int | None
    entry: int
    side: Literal["lower", "upper", "equal"]

    def __str__(self) -> str:
        """Return a text such as `x[2] (lower)` or `constraints[0][1] (equal)`."""
        owner = "x" if self.constraint is None else f"constraints[{self.constraint}]"
        return f"{owner}[{self.entry}] ({self.side})"


@attrs.frozen(eq=False)
class Labeller:
    """Turns the constraint numbers of a polytope into limits.

    Attributes:
        n: The number of variables.
        starts: The first row of each of the user's constraints.
        equal: For each bound and row, whether it is an equality.
    """

    n: int
    starts: tuple[int, ...]
    equal: Mask

    def __call__(self, constraints: Iterable[int]) -> tuple[Limit, ...]:
        """Name constraints in the user's order, bounds first, and an equality once."""
        ordered = sorted(divmod(int(k), self.equal.size)[::-1] for k in constraints)
        return tuple(dict.fromkeys(self._name(index, upper) for index, upper in ordered))

    def _name(self, index: int, upper: int) -> Limit:
        side: Literal["lower", "upper", "equal"] = (
            "equal" if self.equal[index] else "upper" if upper else "lower"
        )
        if index < self.n:
            return Limit(None, index, side)
        block = bisect.bisect_right(self.starts, index - self.n) - 1
        return Limit(block, index - self.n - self.starts[block], side)
