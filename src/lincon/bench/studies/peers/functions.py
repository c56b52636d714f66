"""A problem in SciPy's form, as the plain functions that a compiled solver calls."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lincon.linalg.arrays import EPS, Array
from lincon.problem.inputs import read_bounds


@attrs.frozen(eq=False)
class Rows:
    """One constraint, `low <= values(x) <= high`.

    Attributes:
        matrix: Its coefficients, if it is linear.
        hessian: The user's function for a weighted sum of its Hessians, or None.
    """

    low: Array
    high: Array
    values: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    matrix: sparse.coo_array | None = None
    hessian: Callable[[Array, Array], Any] | None = None


class _Remembered:
    """A function that spares the call at the centre of differences, if the solver has just paid for it."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._last: dict[bytes, Array] = {}

    def __call__(self, x: Array) -> Array:
        values = np.array(self._function(x.copy()), dtype=float).ravel()
        self._last = {x.tobytes(): values}
        return values

    def recalled(self, x: Array) -> Array:
        return self._last[x.tobytes()] if x.tobytes() in self._last else self(x)


class Functions:
    """The objective and the constraints, with forward differences for each derivative that is missing."""

    def __init__(self, fun: Any, x0: Array, jac: Any, bounds: Any, constraints: Any) -> None:
        self.lower, self.upper = read_bounds(bounds, x0.size)
        self.start = np.clip(x0, self.lower, self.upper)
        self._values = _Remembered(fun)
        self._jacobian = self._derivative(self._values, jac)
        if constraints is None:
            constraints = []
        elif isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
            constraints = [constraints]
        self.constraints = [self._rows(constraint) for constraint in constraints]

    def value(self, x: Array) -> float:
        """Return the objective."""
        return float(self._values(x)[0])

    def gradient(self, x: Array) -> Array:
        """Return its gradient."""
        return self._jacobian(x).ravel()

    def _rows(self, given: Any) -> Rows:
        if isinstance(given, LinearConstraint):
            coefficients: Any = given.A
            matrix = sparse.coo_array(coefficients, dtype=float)
            low, high = _limits(given, matrix.shape[0])
            return Rows(low, high, matrix.tocsr().dot, lambda _: matrix.toarray(), matrix)
        if isinstance(given, Mapping):
            given = _from_dict(given)
        values = _Remembered(given.fun)
        low, high = _limits(given, values(self.start).size)
        hessian = given.hess if callable(given.hess) else None
        return Rows(low, high, values, self._derivative(values, given.jac), hessian=hessian)

    def _derivative(self, values: _Remembered, given: Any) -> Callable[[Array], Array]:
        if callable(given):
            return lambda x: as_matrix(given(x.copy()), x.size)
        return lambda x: self._differences(values, x)

    def _differences(self, values: _Remembered, x: Array) -> Array:
        """Step backwards where there is no room ahead, so as to stay within the bounds."""
        centre = values.recalled(x)
        steps = np.sqrt(EPS) * np.maximum(1.0, np.abs(x))
        ends = np.where(x + steps <= self.upper, x + steps, np.maximum(x - steps, self.lower))
        jacobian = np.zeros((centre.size, x.size))
        for index in np.flatnonzero(ends != x):
            moved = x.copy()
            moved[index] = ends[index]
            jacobian[:, index] = (values(moved) - centre) / (ends[index] - x[index])
        return jacobian


def as_matrix(given: Any, n: int) -> Array:
    """Return an array, a sparse matrix or an operator as a dense matrix of n columns."""
    if hasattr(given, "matvec") or sparse.issparse(given):
        given = given @ np.eye(n)
    return np.asarray(given, dtype=float).reshape(-1, n)


def _limits(constraint: Any, size: int) -> tuple[Array, Array]:
    return np.full(size, constraint.lb, dtype=float), np.full(size, constraint.ub, dtype=float)


def _from_dict(given: Mapping[str, Any]) -> NonlinearConstraint:
    args = given.get("args", ())
    if not isinstance(args, tuple | list):
        args = (args,)
    jac: Any = "2-point"
    if callable(given.get("jac")):
        jac = _with_args(given["jac"], args)
    high = 0.0 if given["type"].lower() == "eq" else np.inf
    return NonlinearConstraint(_with_args(given["fun"], args), 0.0, high, jac=jac)


def _with_args(function: Any, args: Any) -> Callable[[Any], Any]:
    return lambda x: function(x, *args)


class Guard:
    """Carries an exception past compiled code, which would swallow it or change its type.

    The solver gets NaN from then on, and is to be stopped. Leaving the `with` block raises the exception.
    """

    def __init__(self) -> None:
        self.error: BaseException | None = None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return what the function does, or NaN once any has raised."""
        if self.error is None:
            try:
                return function(*arguments)
            except BaseException as error:
                self.error = error
        return np.nan

    def __enter__(self) -> "Guard":
        return self

    def __exit__(self, *_: object) -> None:
        if self.error is not None:
            raise self.error from None
