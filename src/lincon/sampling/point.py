"""A point, and a gradient with what is known of its accuracy. Neither changes once it is made."""

from typing import NamedTuple

import attrs

from lincon.linalg.arrays import Array, Indices
from lincon.sampling.stencil import Stencil


@attrs.frozen(eq=False)
class Point:
    """A point in the solver's variables. The problem that made it keeps its derivatives.

    Attributes:
        value: The objective, or inf where it is undefined or was not allowed to be called.
    """

    x: Array
    value: float


class Guess(NamedTuple):
    """What a method already knows of a gradient, so that differences need not pay for it again.

    Attributes:
        gradient: The model's prediction, which is trusted along the directions that leave `pressed`.
        pressed: Constraints that have stayed active with positive multipliers.
    """

    gradient: Array
    pressed: Indices


class Gradient(NamedTuple):
    """The user's gradient, or an estimate.

    Attributes:
        error: Its likely error, in the norm of `vector * size`.
        stencil: The directions along which an estimate is known.
        changes: For each of those, a step and the change of f over it.
        guess: What has stood in for some of the differences.
    """

    vector: Array
    error: float = 0.0
    stencil: Stencil | None = None
    changes: Array | None = None
    guess: Guess | None = None
