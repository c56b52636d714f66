"""One or two reflections."""

import attrs

from lincon.linalg.arrays import Array
from lincon.linalg.orthogonal import reflect
from lincon.strategies.active_set.base import ActiveSetManager


@attrs.frozen(kw_only=True)
class Householder(ActiveSetManager):
    """One reflection, or two where conjugate columns must stay apart from the rest: the fastest back end.

    One reflection is the update of Lukšan (1982), Theorem 3.1, with the stable root. Two are the variant
    of Buckley (1976): the first acts on the conjugate columns alone.
    """

    def concentrate(self, directions: Array, weights: Array, conjugate: int = 0) -> None:
        first = weights.size - conjugate
        if conjugate < 2 or first <= 0:
            reflect(directions, weights)
            return
        remaining = weights[: first + 1].copy()
        remaining[first] = reflect(directions[:, first:], weights[first:])
        reflect(directions[:, : first + 1], remaining)
