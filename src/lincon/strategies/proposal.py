"""What a scheme hands on to its model and its globalisation."""

from collections.abc import Callable
from typing import Protocol

import attrs

from lincon.lazy import lazy
from lincon.linalg.arrays import Array
from lincon.strategies.line_search.line import Line
from lincon.strategies.model.metric import Metric


class Point(Protocol):
    """A point at which the objective has been evaluated. Only a `Task` makes one."""

    @property
    def x(self) -> Array:
        """The variables, read-only and in the task's units."""

    @property
    def value(self) -> float:
        """The objective; inf where it is undefined, and outside the bounds and linear constraints."""


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Proposal:
    """A step that minimises a quadratic model. `QuadraticProgram.propose` makes one.

    Attributes:
        origin: The point that the model is built at.
        hessian: The Hessian that the step minimises: a `Metric`, or an array. Both take `@` and
            `numpy.asarray`, and neither changes afterwards.
        model: The Hessian as the model gave it. It is `hessian` itself, unless that had to be made convex.
        is_whole: Whether the model has limited the step itself, so that it should be tried whole.
        step: The move to the minimiser. It is zero if the origin is stationary, or if rounding or overflow
            has left the program unsolved.
        length: The largest change of a variable in the step, relative to that variable's size.
        slope: `gradient @ step`, without the rounding that large multipliers magnify.
        curvature: `step @ hessian @ step`.
        stationary: Whether the origin is the minimiser, as far as the gradient's accuracy lets it tell.
        multipliers: One for each residual, with `gradient = jacobian.T @ multipliers` at a solution where
            no other constraint is active.
        weights: The same, for the Hessian of the Lagrangian: 0 where a residual is piecewise linear.
        residuals: Those at the end of the step, if they follow their tangents.
        at: `at(t)` is the point at t on the `line`. It lies exactly on the bounds that it has reached.
        report: `report(settled=False)` is the origin with all its multipliers, to be yielded. If it is
            `settled`, the scheme expects no more gain of worth, and `ProjectedGradient` may stop it there.
    """

    origin: Point
    hessian: Metric | Array
    model: Metric | Array
    step: Array
    length: float
    slope: float
    curvature: float
    stationary: bool
    multipliers: Array
    weights: Array
    residuals: Array
    at: Callable[[float], Point]
    report: Callable[..., Point]
    is_whole: bool = False
    _line: Line | Callable[[], Line] = attrs.field(repr=False)  # most proposals are never searched along

    @lazy
    def line(self) -> Line:
        """The objective along the step, within the bounds and linear constraints, for `Task.search_line`."""
        return self._line if isinstance(self._line, Line) else self._line()
