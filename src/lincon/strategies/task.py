"""What a scheme is handed, and hands on to its model and its globalisation."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import attrs
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from lincon.linalg.arrays import Array, Indices, Mask
from lincon.strategies.line_search.line import Line
from lincon.strategies.memory import Memory
from lincon.strategies.model.metric import Metric


class Point(Protocol):
    """A point at which the objective has been evaluated. Only a `Task` makes one."""

    @property
    def x(self) -> Array:
        """The variables, read-only and in the task's units."""

    @property
    def value(self) -> float:
        """The objective; inf where it is undefined, and outside the bounds and linear constraints."""


@attrs.frozen(kw_only=True, eq=False)
class Proposal:
    """The minimiser of a quadratic model. Only `Task.subproblem` makes one.

    Attributes:
        origin: The point that the model is built at.
        hessian: The model's Hessian, as it was made positive definite.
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
        line: f along the step, as far as the bounds and linear constraints allow, for `Task.search_line`.
        at: `at(t)` is the point at t on that line. It lies exactly on the bounds that it has reached.
        report: `report(settled=False)` is the origin with all its multipliers, to be yielded. If it is
            `settled`, the scheme expects no more gain of worth, and `ProjectedGradient` may stop it there.
    """

    origin: Point
    hessian: Metric
    step: Array
    length: float
    slope: float
    curvature: float
    stationary: bool
    multipliers: Array
    weights: Array
    residuals: Array
    line: Line
    at: Callable[[float], Point]
    report: Callable[..., Point]


class Task(Protocol):
    """The problem as a scheme sees it, and the strategies that the scheme was composed with.

    Everything is in the task's units, in which each variable has a size near 1: the user's variables are
    `scale * x`. Nothing here forms an n × n array, except where it says that it is dense.
    """

    @property
    def start(self) -> Point:
        """A feasible point with a finite value, and a finite gradient if the scheme uses gradients."""

    @property
    def scale(self) -> Array:
        """The unit of each variable."""

    @property
    def scale_is_stated(self) -> bool:
        """Whether those units are the user's `x_scale`, and not ones that were found or measured."""

    @property
    def bounds(self) -> Bounds:
        """The bounds, with an entry for each variable. An absent one is infinite."""

    @property
    def rows(self) -> LinearConstraint:
        """The linear constraints, as `lb <= A @ x <= ub`. Each row of A has length 1 or 0.

        A may have no rows, and is a `csr_array` where the constraints are kept sparse.
        """

    @property
    def equalities(self) -> Mask:
        """For each *residual* of the nonlinear constraints, whether it must be 0; if not, at least 0.

        Each equality has one residual, and so has each finite side of an inequality.
        """

    @property
    def has_hessians(self) -> Mask:
        """Whether the user gave a Hessian: first of the objective, and then of each residual."""

    @property
    def curvature(self) -> Metric | None:
        """What an earlier method, a warm start or the final check knew of the Hessian, if anything."""

    @property
    def points(self) -> list[Point]:
        """The points that the run has paid for, oldest first, as far as it remembers them. Each is free.

        It remembers the last 2,000, and fewer beyond 250 variables. Differences and other methods count.
        """

    @property
    def parts(self) -> Mapping[str, Any]:
        """The strategies that the scheme was composed with, by kind."""

    @property
    def has_gradient(self) -> bool:
        """Whether the user gave the gradient. If not, each one costs many evaluations."""

    @property
    def is_fit(self) -> bool:
        """Whether f is half a sum of squares, whose terms `fit_residuals` gives."""

    @property
    def tolerance(self) -> float | None:
        """The user's `tol`, for a scheme with a stopping rule of its own."""

    @property
    def counts(self) -> Counter[str]:
        """Tallies of events, which appear in `result.counts`. A scheme may add its own."""

    @property
    def memory(self) -> Memory:
        """The scheme's own memory, with its seeded generator. It is empty at each call of `run`."""

    def evaluate(self, x: ArrayLike) -> Point:
        """Evaluate the objective. Outside the bounds and linear rows it is not called, and the value is inf.

        Beyond a nonlinear inequality with `keep_feasible`, the point is first moved just inside.
        """

    def gradient(self, point: Point) -> Array:
        """Return the user's gradient, or feasible differences. Asking twice costs nothing.

        It is not finite where it is undefined. Differences give only its part along the equalities.
        """

    def gradient_error(self, point: Point) -> Array:
        """Return about the error of each entry of the gradient: zeros, if the user gave it."""

    def refine(self, point: Point) -> bool:
        """After a step has failed, improve what is known at its origin; tell whether that was possible.

        It takes finer differences, or finds the facets of an inequality that is piecewise linear.
        """

    def fit_residuals(self, point: Point) -> Array:
        """Return the vector r with `f = r @ r / 2`, which is empty unless the problem is a fit.

        Under a robust loss, each entry is the signed root of its loss.
        """

    def fit_jacobian(self, point: Point, guess: Array | None = None) -> Array:
        """Return the dense Jacobian of that vector: the user's, or by feasible differences.

        A `guess`, such as a secant update, saves differences that have not been taken yet. It is then
        returned itself, and gives the gradient too, until `refine` is called.
        """

    def residuals(self, point: Point) -> Array:
        """Return the residuals of the nonlinear constraints. One within its measured noise is 0."""

    def jacobian(self, point: Point) -> Array:
        """Return a dense row of derivatives for each residual: the user's, or by feasible differences."""

    def constraint_hessian(self, point: Point, weights: ArrayLike) -> Array:
        """Return the dense Hessian of `weights @ residuals`, without the terms that came with none."""

    def hessian(self, point: Point) -> Any:
        """Return the user's Hessian of the objective; or None if none was given, or the value is inf.

        It keeps the user's form: a symmetric array, a symmetric `csr_array`, or a `LinearOperator`, as from
        `hessp`. Each takes `@`. It may be indefinite, not finite, or simply wrong.
        """

    def noise(self, point: Point) -> float:
        """Return the change in the value near this point that noise or rounding could explain."""

    def project(self, x: ArrayLike) -> Array:
        """Return the nearest feasible point. On a large sparse problem it takes sparse factors."""

    def max_step(self, point: Point, direction: ArrayLike) -> float:
        """Return the largest t for which `point.x + t * direction` is feasible, which may be 0 or inf."""

    def active(self, point: Point) -> tuple[Indices, Indices]:
        """Return a mask of the variables and one of the rows: -1 at `lb`, else 1 at `ub`, else 0."""

    def search(self, point: Point, direction: ArrayLike, initial: float = 1.0) -> Point:
        """Run the line search along the feasible part of a line; return `point` itself if it cannot move.

        A scheme that uses gradients searches forwards, and only if the direction leads down. Another searches
        both ways. `initial` is the first step to try.
        """

    def search_line(self, line: Line) -> float:
        """Run the line search on a function of the scheme's own, such as a merit; return the step, or 0."""

    def quadratic_step(self, point: Point, hessian: Any, gradient: ArrayLike | None = None) -> Array:
        """Return the feasible step d that minimises `gradient @ d + d @ hessian @ d / 2`. It is dense.

        The gradient is by default that at the point. The matrix is made symmetric, and its negative
        eigenvalues change sign. The step is zero if rounding leaves the program unsolved.
        """

    def subproblem(
        self,
        point: Point,
        hessian: Any,
        radius: float = math.inf,
        residuals: ArrayLike | None = None,
        *,
        gradient: ArrayLike | None = None,
    ) -> Proposal:
        """Minimise a quadratic model over the bounds, the rows and the tangents of the nonlinear constraints.

        Tangents that are out of reach are only approached. It is dense.

        Args:
            point: Gives the model its gradient, and the constraints their tangents.
            hessian: A `Metric`; or a matrix, which is made symmetric and positive definite.
            radius: The most that a variable may change, relative to its size.
            residuals: Values for the tangents in place of the point's own, for a second-order correction.
            gradient: The model's gradient in place of the point's own, for the same. The slope stays f's.
        """

    def hand_on(self, hessian: Any) -> None:
        """Leave this Hessian, a matrix or a `Metric`, to the next method of a chain and to a warm start.

        It counts from the next `yield`. `subproblem` and `quadratic_step` do the same with theirs.
        """

    def update(self, hessian: Array, before: Point, after: Point) -> Array:
        """Return what the update formula makes of a Hessian estimate, from the step between two points."""

    def report(
        self, point: Point, multipliers: ArrayLike, bound_multipliers: ArrayLike, *, settled: bool = False
    ) -> Point:
        """Return the point with the scheme's own multipliers, to be yielded.

        There is one for each of the `rows` and each variable, positive at `lb` and negative at `ub`, with
        `gradient = A.T @ multipliers + bound_multipliers` at a solution. Without them the solver finds the
        best ones for each iterate, which is dense if a row is active. `settled` is as in `Proposal.report`.
        """
