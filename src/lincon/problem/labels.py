"""Names for constraints, in the terms of the user's own input."""

from typing import Literal, NamedTuple

import attrs
import numpy as np

from lincon.linalg.arrays import Indices, Mask

_SIDES = np.array(["lower", "upper", "equal"], dtype=object)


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

    def __call__(self, constraints: Indices) -> tuple[Limit, ...]:
        """Name constraints in the user's order, bounds first, and an equality once."""
        upper, index = np.divmod(constraints, self.equal.size)
        index, side = np.divmod(np.unique(3 * index + np.where(self.equal[index], 2, upper)), 3)
        block = np.searchsorted(self.starts, index - self.n, side="right")  # 0 for a bound
        owners = np.array([None, *range(len(self.starts))])[block]
        entries = index - np.append(0, np.add(self.starts, self.n))[block].astype(int)
        return tuple(map(Limit, owners, entries.tolist(), _SIDES[side]))
