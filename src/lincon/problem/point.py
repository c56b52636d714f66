"""What is known about one point."""

import attrs

from lincon.linalg.arrays import Array


@attrs.define(eq=False)
class Point:
    """A point in the solver's variables. The landscape fills in its derivatives on demand.

    Attributes:
        value: The objective, or inf where it is undefined or was not allowed to be called.
        error: The likely error of an estimated gradient, in the norm of `gradient * size`.
        measured: The directions along which an estimated gradient is known.
        residuals: The values of the nonlinear equalities.
    """

    x: Array
    value: float
    gradient: Array | None = None
    error: float = 0.0
    measured: Array | None = None
    residuals: Array | None = None
    jacobian: Array | None = None
