"""A point, and a gradient with what is known of its accuracy. Neither changes once it is made."""

from typing import NamedTuple

import attrs

from lincon.linalg.arrays import Array
from lincon.problem.sampling.stencil import Stencil


@attrs.frozen(eq=False)
class Point:
    """A point in the solver's variables. The problem that made it keeps its derivatives.

    Attributes:
        value: The objective, or inf where it is undefined or was not allowed to be called.
    """

    x: Array
    value: float


class Gradient(NamedTuple):
    """The user's gradient, or an estimate.

    Attributes:
        error: Its likely error, in the norm of `vector * size`.
        stencil: The directions along which an estimate is known.
        changes: For each of those, a step and the change of f over it.
        jacobian: That of the residuals, if f is a sum of squares.
        terms: For such an f, how much it changes when each term of a residual changes by its own size.
        guessed: Whether a method has made up the Jacobian, so that it proves nothing.
    """

    vector: Array
    error: float = 0.0
    stencil: Stencil | None = None
    changes: Array | None = None
    jacobian: Array | None = None
    terms: float = 0.0
    guessed: bool = False
