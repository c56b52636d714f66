"""Buckley's sweep of plane rotations."""

import attrs

from lincon.linalg.arrays import Array
from lincon.linalg.orthogonal import rotate
from lincon.strategies.active_set.base import ActiveSetManager


@attrs.frozen(kw_only=True)
class Givens(ActiveSetManager):
    """Plane rotations that keep conjugacy without knowing which columns are conjugate.

    The sweep runs from the last column to the first, so each new column mixes only the old ones from its
    own place on. Source: Buckley (1976), Theorem 3.
    """

    def concentrate(self, directions: Array, weights: Array, conjugate: int = 0) -> None:
        rotate(directions, weights)
