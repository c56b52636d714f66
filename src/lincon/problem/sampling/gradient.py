"""A gradient, with what is known of its accuracy."""

from typing import Any, NamedTuple

from lincon.linalg.arrays import Array
from lincon.problem.sampling.stencil import Stencil


class Gradient(NamedTuple):
    """The user's gradient, or an estimate.

    Attributes:
        error: The likely error of `vector * size`, in the Euclidean norm.
        stencil: The directions along which an estimate is known.
        changes: For each of those, a step and the change of f over it.
        jacobian: That of the residuals, if f is a sum of squares.
        terms: For such an f, how much it changes when each term of a residual changes by its own size.
        hessian: An estimate of the Hessian, if one came with it.
        is_guessed: Whether a strategy has made it, so that it proves nothing.
    """

    vector: Array
    error: float = 0.0
    stencil: Stencil | None = None
    changes: Array | None = None
    jacobian: Any = None
    terms: float = 0.0
    hessian: Array | None = None
    is_guessed: bool = False
