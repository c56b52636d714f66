"""The contract of a direction set."""

from abc import abstractmethod
from typing import ClassVar, Protocol

import attrs

from lincon.linalg.arrays import Array
from lincon.strategies.base import Memory, Part


class Sweep(Protocol):
    """A round of line searches that has just ended, one along each direction in turn.

    Vectors are in orthonormal coordinates of the current face, whose dimension p is at least 2. So a
    direction set sees a problem without constraints, and cannot leave the face. The arrays are read-only.
    """

    @property
    def directions(self) -> Array:
        """The p × p matrix of unit directions, as columns in the order searched."""

    @property
    def steps(self) -> Array:
        """The signed step taken along each direction."""

    @property
    def decreases(self) -> Array:
        """How much f fell along each direction."""

    @property
    def displacement(self) -> Array:
        """The whole move, `directions @ steps`. It is not zero, except in `renew_at_rest`."""

    @property
    def conjugate(self) -> int:
        """How many of the last columns are conjugate: the last renewal's count, less any lost since."""

    def curvature(self, direction: Array) -> float:
        """Return the positive second derivative per unit length: as measured, or else as estimated."""

    def rise(self, move: Array) -> float:
        """Return how much higher f is after this move from the current point; inf where it is not allowed."""

    def search(self, direction: Array) -> float:
        """Move the current point to the minimum along a direction. Return the step, in multiples of it."""


@attrs.frozen(eq=False)
class Renewal:
    """The directions for the next sweep.

    Attributes:
        directions: A p × p matrix with a direction, of any length but zero, in each column. If they are
            dependent, the method stalls in their span, and then resets them to the axes.
        curvatures: Their positive second derivatives per unit length. By default, `Sweep.curvature` of each.
        conjugate: How many of the last columns would be conjugate on a quadratic, or 0 if that is not known.
    """

    directions: Array
    curvatures: Array | None = attrs.field(default=None, kw_only=True)
    conjugate: int = attrs.field(default=0, kw_only=True)


@attrs.frozen(kw_only=True)
class DirectionSet(Part):
    """Renews the directions of a search without derivatives.

    The scheme overrules it by going back to the axes of the face when the directions have become dependent.
    Its setting `safeguards=False` turns that off, except after an addition that would leave no direction.

    Attributes:
        orthonormal: Whether its directions are orthonormal. If so, they stay so when a constraint is added;
            if not, they stay conjugate.
    """

    orthonormal: ClassVar[bool] = False

    @property
    def across_additions(self) -> bool:
        """Whether to renew even after a sweep that added constraints; it needs `Renewal.conjugate`.

        The displacement is then the conjugate direction of Buckley (1976), Theorem 6, and the steps and
        decreases are those that a sweep with that displacement would have had.
        """
        return False

    @abstractmethod
    def renew(self, sweep: Sweep, memory: Memory) -> Renewal | None:
        """Return the next directions, or None to keep them.

        It is called after each sweep that moved the point and met no new constraint. It may make a finite
        number of further searches. If one ends on a constraint, later ones return 0, the renewal is set
        aside, and the old directions are turned to fit the new face.

        Args:
            sweep: What the searches found.
            memory: A dict that is emptied whenever the face changes or the method resets the directions.
        """

    def renew_at_rest(self, sweep: Sweep, memory: Memory) -> Renewal | None:
        """Do as `renew` does, after a sweep that did not move the point. By default, nothing is done."""
        return None
