"""A problem as its user states it."""

from collections.abc import Callable
from typing import Any

import attrs
from numpy.typing import ArrayLike

from lincon.problem.hessians import DIFFERENCE_NAMES
from lincon.problem.squares import Squares


@attrs.frozen(eq=False)
class Problem:
    """A function to minimise, its start and its constraints, in the terms of `scipy.optimize.minimize`.

    The inputs are kept as given, and are read and checked when a solver starts.

    Attributes:
        fun: The objective, called as `fun(x, *args)`.
        x0: The start. It need not be feasible.
        args: Further arguments of `fun` and its derivatives.
        jac: The gradient; True if `fun` returns `(value, gradient)`; None to do without.
        hess: The Hessian, called as `hess(x, *args)`: an array, a sparse matrix or a `LinearOperator`.
        hessp: Its product with a vector, called as `hessp(x, p, *args)`, if there is no `hess`.
        bounds: `Bounds`, or a `(low, high)` pair for each variable, with None for no limit.
        constraints: One or several of `LinearConstraint`, `NonlinearConstraint` and SciPy's dicts.
        name: A label for tables and plots.
        minimum: The lowest value, if known. Studies judge by it; solvers never read it.
    """

    fun: Callable[..., Any]
    x0: ArrayLike
    args: Any = attrs.field(default=(), kw_only=True)
    jac: Callable[..., Any] | bool | str | None = attrs.field(default=None, kw_only=True)
    hess: Any = attrs.field(default=None, kw_only=True)
    hessp: Callable[..., Any] | None = attrs.field(default=None, kw_only=True)
    bounds: Any = attrs.field(default=None, kw_only=True)
    constraints: Any = attrs.field(default=(), kw_only=True)
    name: str = attrs.field(default="", kw_only=True)
    minimum: float | None = attrs.field(default=None, kw_only=True)

    @classmethod
    def from_residuals(
        cls,
        fun: Callable[..., Any],
        x0: ArrayLike,
        *,
        jac: Callable[..., Any] | str | None = None,
        loss: str | Callable[..., Any] = "linear",
        f_scale: float = 1.0,
        jac_sparsity: Any = None,
        **fields: Any,
    ) -> "Problem":
        """Return a fit: the problem of minimising half the sum of the squares of `fun(x, *args)`.

        Its own `fun` and `jac` are that cost and its gradient, so any method can solve it. The model
        `gauss-newton` also sees the residuals.

        Args:
            fun: The residuals.
            x0: The start.
            jac: Their Jacobian, with a row for each; or None, "2-point" or "3-point" for differences.
            loss: A robust loss, as in `lincon.least_squares`.
            f_scale: The size of a residual at which that sets in.
            jac_sparsity: Without a function `jac`, an array that is 0 wherever the Jacobian always is.
            **fields: The other attributes, such as `args`, `bounds` and `constraints`.
        """
        if not (jac is None or callable(jac) or (isinstance(jac, str) and jac in DIFFERENCE_NAMES)):
            raise ValueError(
                f"jac is {jac!r}. Use a function that returns the Jacobian, '2-point' or '3-point'."
            )
        squares = Squares(fun, jac, loss, f_scale, None if callable(jac) else jac_sparsity)
        return cls(squares, x0, jac=squares.gradient if callable(jac) else jac, **fields)
