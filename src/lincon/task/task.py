"""What a scheme is handed, and hands on to its strategies."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from lincon.lazy import lazy
from lincon.linalg.arrays import NO_INDICES, Array, Indices, Mask, dense, finite, frozen, norm, peak, sizes
from lincon.linalg.polytope import PARALLEL, Polytope
from lincon.linalg.projection import project
from lincon.linalg.quadratic import TOLERATED
from lincon.problem.evaluation import point as evaluation
from lincon.problem.evaluation.hessians import (
    LagrangianHessians,
    constraint_hessian,
    constraint_terms,
    objective_hessian,
    summed,
)
from lincon.problem.evaluation.space import TIGHT
from lincon.problem.evaluation.tangents import WIDEST_DEPENDENT_ANGLE, Tangents
from lincon.problem.guard import is_just_outside
from lincon.problem.sampling.gradient import Gradient
from lincon.problem.sampling.jacobians import fit_gradient
from lincon.problem.sampling.limits import LAST_DIGITS
from lincon.strategies import Differences, Estimate, Lagrangian, Line, Memory, Metric, Proposal, Secant
from lincon.strategies.line_search.line import require_step
from lincon.strategies.proposal import Point
from lincon.strategies.update.dense import inverse_root
from lincon.strategies.update.updater import Updater
from lincon.task.parts import Parts
from lincon.task.ray import Ray
from lincon.task.report import Report, evaluated, report_on
from lincon.task.subproblem import Subproblems


class Task:
    """The problem as a scheme sees it, and the strategies that the scheme was composed with.

    Everything is in the task's units, in which each variable has a size near 1: the user's variables are
    `scale * x`. Nothing here forms an n × n array, except where it says that it is dense. A scheme with
    `dense = False` gets each Jacobian as a `csr_array`, and any other as an array. The solver makes a task
    for each call of `run`.

    Attributes:
        start: A feasible point with a finite value, and a finite gradient if the scheme uses gradients.
        scale: The unit of each variable.
        scale_is_stated: Whether those units are the user's `x_scale`, and not ones that were found.
        equalities: For each *residual* of the nonlinear constraints, whether it must be 0; if not, at least
            0. Each equality has one residual, and so has each finite side of an inequality.
        has_gradient: Whether the user gave the gradient. If not, each one costs many evaluations.
        has_hessians: Whether the user gave a Hessian: first of the objective, and then of each residual.
        is_fit: Whether f is half a sum of squares, whose terms `fit_residuals` gives.
        tolerance: The user's `tol`, for a scheme with a stopping rule of its own.
        parts: The strategies that the scheme was composed with, by kind.
        memory: The scheme's own memory, with its seeded generator. It is empty at each call of `run`.
        counts: Tallies of events, which appear in `result.counts`. A scheme may add its own.
        curvature: What an earlier method, a warm start or the final check knew of the Hessian, or None.
        drop: How far the earlier methods of a chain have come down to the start.
        working_set: The constraints of `polytope` that were active then. They need not be so now.
        polytope: The bounds and rows with a number for each side, for a scheme that keeps a working set.
        handed_on: The factor of the inverse Hessian that the next method is to get, or None.
    """

    def __init__(
        self,
        start: evaluation.Point,
        parts: Mapping[str, Any],
        *,
        memory: Memory,
        counts: Counter[str],
        uses_gradient: bool = True,
        uses_hessians: bool = True,
        is_dense: bool = True,
        tolerance: float | None = None,
        scale_is_stated: bool = False,
        working_set: Indices = NO_INDICES,
        metric: Array | None = None,
        drop: float = 0.0,
    ) -> None:
        problem = start.problem
        self._problem = problem
        self._requests = problem.requests
        self._run_memory = memory
        self._uses_gradient = uses_gradient
        self._uses_hessians = uses_hessians
        self._is_dense = is_dense
        self.start: Point = start
        self.scale: Array = frozen(problem.scale.view())
        self.scale_is_stated: bool = scale_is_stated
        self.equalities: Mask = problem.constraints.equal.copy()
        self.has_gradient: bool = problem.has_gradient
        given_hessians = np.concatenate(([problem.objective.has_hessian], problem.constraints.given_hessians))
        self.has_hessians: Mask = given_hessians & uses_hessians
        self.is_fit: bool = problem.fit is not None
        self.tolerance: float | None = tolerance
        self.parts: Mapping[str, Any] = Parts(parts)
        self.counts: Counter[str] = counts
        self.curvature: Metric | None = None if metric is None else Metric(metric)
        self.drop: float = drop
        self.working_set: Indices = working_set
        self.polytope: Polytope = problem.polytope
        self.handed_on: Array | None = None
        self.memory: Memory = memory.part("scheme")
        memory.clear_parts(keep=("convergence", "active_set"))
        self._estimator = parts["gradient"] if "gradient" in parts else Differences()
        # The built-in estimator only calls the problem's own differences, so the problem may do that itself.
        problem.use_estimator(None if type(self._estimator) is Differences else self._estimate)

    def memory_of(self, kind: str) -> Memory:
        """Return the memory to hand to the strategy of this kind, for a scheme that calls one itself."""
        return self._run_memory.part(kind)

    # Values and derivatives.

    def evaluate(self, x: ArrayLike) -> Point:
        """Evaluate the objective. Outside the bounds and linear rows it is not called, and the value is inf.

        A point that misses a row by a millionth of its length at most is first moved onto it. So is one
        beyond a nonlinear inequality with `keep_feasible`.
        """
        problem = self._problem
        x = self._vector(x, "x")
        # The problem would clip x to the bounds, however far off it is, and so hide the scheme's mistake.
        if not finite(x) or peak((problem.domain.clip(x) - x) / sizes(x)) > TIGHT:
            return problem.unevaluated(x)
        # The guard allows a row 5e-10 of its terms, which is seconds among Unix times.
        if problem.guarded and not problem.is_large and is_just_outside(self.polytope, x):
            x = self.project(x)
        return problem.at(problem.nonlinear.pulled_inside(x))

    def probe(self, places: Sequence[ArrayLike]) -> list[Point]:
        """Evaluate the points of a difference: by `workers` if there are any, and outside `max_nfev`."""
        vectors = [self._vector(x, "a place") for x in places]
        with self._problem.objective.differencing():
            self._problem.prefetch(vectors)
            return [self.evaluate(x) for x in vectors]

    @property
    def points(self) -> list[Point]:
        """The points that the run has paid for, oldest first, as far as it remembers them. Each is free.

        It remembers the last 2,000, and fewer beyond 250 variables. Differences and other methods count.
        """
        remembered = self._problem.objective.remembered
        return [evaluation.Point(frozen(x / self.scale), value, self._problem) for x, value in remembered]

    def gradient(self, point: Point) -> Array:
        """Return the user's gradient, or that of the `GradientEstimator`. Asking twice costs nothing.

        It is not finite where it is undefined. Differences give only its part along the equalities.
        """
        self._requests.note()
        return evaluated(point).gradient

    def differences(self, point: Point) -> Estimate:
        """Return the estimate of feasible differences, whichever `GradientEstimator` was chosen."""
        at = evaluated(point)
        at.use_differences()
        return Estimate(at.gradient, at.error / at.size)

    def estimated_hessian(self, point: Point) -> Array | None:
        """Return the Hessian that the `GradientEstimator` gave with this point's gradient, if it gave one."""
        return evaluated(point).estimate.hessian

    def gradient_error(self, point: Point) -> Array:
        """Return about the error of each entry of the gradient: zeros, if the user gave it."""
        at = evaluated(point)
        return at.error / at.size

    def hessian(self, point: Point) -> Any:
        """Return the user's Hessian of the objective; or None if none was given, or the value is inf.

        It keeps the user's form: a symmetric array, a symmetric `csr_array`, or a `LinearOperator`, as from
        `hessp`. Each takes `@`. It may be indefinite, not finite, or simply wrong.
        """
        return objective_hessian(evaluated(point)) if self._uses_hessians else None

    def noise(self, point: Point) -> float:
        """Return the change in the value near this point that noise or rounding could explain."""
        return evaluated(point).noise

    def size(self, point: Point) -> Array:
        """Return the length that each variable's changes are relative to: max(|x|, 1), within its range."""
        return evaluated(point).size

    def refine(self, point: Point) -> bool:
        """After a step has failed, improve what is known at its origin; tell whether that was possible.

        It takes finer differences, or finds the facets of an inequality that is piecewise linear.
        """
        return self._subproblems.finds_facets() or evaluated(point).refine()

    # Fits.

    def fit_residuals(self, point: Point) -> Array:
        """Return the vector r with `f = r @ r / 2`, which is empty unless the problem is a fit.

        Under a robust loss, each entry is the signed root of its loss.
        """
        return evaluated(point).fit_residuals

    def fit_jacobian(self, point: Point, guess: Array | None = None) -> Any:
        """Return the Jacobian of that vector: the user's, or by feasible differences.

        A `guess`, such as a secant update, saves differences that have not been taken yet. It is then
        returned itself, and gives the gradient too, until `refine` is called.
        """
        at = evaluated(point)
        may_guess = not (self.has_gradient or self._problem.steps.accurate) and at.known_gradient is None
        if guess is not None and may_guess:
            at.adopt(fit_gradient(at.x, at.fit_residuals, guess)._replace(is_guessed=True))
        return self._in_own_form(at.fit_jacobian)

    def adopt_fit_jacobian(self, point: Point, jacobian: Array) -> None:
        """Keep a Jacobian that the scheme has measured itself, unless one is given or known already.

        Unlike a guess it counts as differences do. The final check still measures its own.
        """
        at = evaluated(point)
        if not self.has_gradient and at.known_gradient is None:
            at.adopt(fit_gradient(at.x, at.fit_residuals, jacobian))

    # Nonlinear constraints.

    def residuals(self, point: Point) -> Array:
        """Return the residuals of the nonlinear constraints. One within its measured noise is 0."""
        return evaluated(point).residuals.copy()

    def jacobian(self, point: Point) -> Any:
        """Return a row of derivatives for each residual: the user's, or by feasible differences."""
        return self._in_own_form(evaluated(point).jacobian)

    def constraint_hessian(self, point: Point, weights: ArrayLike) -> Any:
        """Return the Hessian of `weights @ residuals`, without the terms that came with none.

        It is an array, unless the scheme has `dense = False` and the user's terms are sparse or operators.
        """
        at = evaluated(point)
        weights = self._vector(weights, "weights", self.equalities.size)
        return (
            constraint_hessian(at, weights)
            if self._is_dense
            else summed(constraint_terms(at, weights), at.x.size)
        )

    def lagrangian_hessian(self, point: Point, multipliers: ArrayLike = ()) -> Any:
        """Return the whole Hessian of `f - multipliers @ residuals`, in one of the forms of `hessian`.

        A fit's own term is `J.T @ J`. Under nonlinear constraints, the terms that the user did not give come
        from coloured differences of their gradients. It is None where there is no such way to a term.
        """
        multipliers = self._vector(multipliers, "multipliers", self.equalities.size)
        return self._hessians.at(evaluated(point), multipliers) if self._uses_hessians else None

    def independent_equalities(self, point: Point, angle: float = WIDEST_DEPENDENT_ANGLE) -> Indices:
        """Return the residuals of equalities whose tangents are independent, of the linear ones too.

        A redundant equality parts from the others with the distance from them. It counts as dependent up to
        this angle. In a large sparse problem none is left out.
        """
        return Tangents(evaluated(point), angle).kept if self.equalities.size else NO_INDICES

    # Bounds and rows.

    @property
    def bounds(self) -> Bounds:
        """The bounds, with an entry for each variable. An absent one is infinite."""
        return Bounds(self.polytope.lower.copy(), self.polytope.upper.copy())

    @lazy
    def rows(self) -> LinearConstraint:
        """The linear constraints, as `lb <= A @ x <= ub`. Each row of A has length 1 or 0.

        A may have no rows, and is a `csr_array` where the constraints are kept sparse.
        """
        polytope = self.polytope
        n = polytope.n
        return LinearConstraint(polytope.matrix.copy(), polytope.low[n:].copy(), polytope.high[n:].copy())

    def active(self, point: Point) -> tuple[Indices, Indices]:
        """Return a mask of the variables and one of the rows: -1 at `lb`, else 1 at `ub`, else 0."""
        at_lower, at_upper = evaluated(point).tight.reshape(2, -1)
        mask = np.where(at_lower, -1, at_upper).astype(np.intp)
        return mask[: self.polytope.n], mask[self.polytope.n :]

    def tight(self, point: Point) -> Mask:
        """Return the same as a mask of the constraints of `polytope`."""
        return evaluated(point).tight

    def project(self, x: ArrayLike) -> Array:
        """Return the nearest feasible point. On a large sparse problem it takes sparse factors."""
        x = self._vector(x, "x")
        floor = min(1.0, evaluated(self.start).feasibility_scale)
        return project(self.polytope, x, floor).x if finite(x) else x

    def max_step(self, point: Point, direction: ArrayLike) -> float:
        """Return the largest t for which `point.x + t * direction` is feasible, which may be 0 or inf."""
        direction = self._vector(direction, "direction")
        ray = self._feasible_ray(evaluated(point), direction)
        if ray is not None:
            return ray.upper
        return 0.0 if direction.any() else math.inf

    def ray(
        self, point: Point, direction: ArrayLike, held: ArrayLike = (), *, both_ways: bool = False
    ) -> Ray:
        """Return the feasible part of a line, which runs along the constraints of `polytope` in `held`."""
        direction = self._vector(direction, "direction")
        return Ray(evaluated(point), direction, np.asarray(held, dtype=np.intp), both_ways=both_ways)

    # Steps.

    def search(self, point: Point, direction: ArrayLike, initial: float = 1.0) -> Point:
        """Run the line search along the feasible part of a line; return `point` itself if it cannot move.

        A scheme that uses gradients searches forwards, and only if the direction leads down. Another searches
        both ways. `initial` is the first step to try.
        """
        if not initial > 0.0:
            raise ValueError(f"The first step of a search is {initial!r}. Use a number above 0.")
        origin = evaluated(point)
        direction = self._vector(direction, "direction")
        ray = self._feasible_ray(origin, direction, both_ways=not self._uses_gradient)
        if ray is None or ray.upper == ray.lower or origin.value == math.inf:
            return point
        slope = ray.slope(0.0) if self._uses_gradient else None
        if slope is not None and not (slope < 0.0 and finite(origin.gradient)):
            return point
        reached = ray.at(ray.search(self.search_line, initial, slope))
        return point if np.array_equal(reached.x, origin.x) else reached

    def search_line(self, line: Line) -> float:
        """Run the line search on a function of the scheme's own, such as a merit; return the step, or 0."""
        search = self.parts["line_search"]
        self.counts["searches"] += 1
        step = search.search(line, self._run_memory.part("line_search"))
        try:
            t = float(step)
        except (TypeError, ValueError):
            raise TypeError(
                f"{search!r} returned {step!r}. Return the step as a number, or 0 to give up."
            ) from None
        require_step(line, t)
        return t

    def quadratic_step(self, point: Point, hessian: Any, gradient: ArrayLike | None = None) -> Array:
        """Return the feasible step d that minimises `gradient @ d + d @ hessian @ d / 2`. It is dense.

        It is `subproblem` without the nonlinear constraints, on the matrix with its negative eigenvalues
        changed in sign. The gradient is by default that at the point. The step is zero at a stationary
        point, or if rounding leaves the program unsolved.
        """
        at = evaluated(point)
        polytope = self.polytope
        gradient = self.gradient(point) if gradient is None else self._vector(gradient, "gradient")
        hessian = self._matrix(hessian)
        if not (finite(gradient) and finite(hessian) and hessian.any()):
            return np.zeros(at.x.size)
        root = inverse_root(hessian, self.counts)
        if root is None:
            return np.zeros(at.x.size)
        self.handed_on = root
        proposal = self._subproblems.solve_with(None, at, gradient, Metric(root))
        end = polytope.clip(at.x + proposal.step)
        polytope.snap(end, proposal.report().working)  # type: ignore[attr-defined]
        return end - at.x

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

        The `Subproblem` that was chosen does that, or else `DualActiveSet`. Tangents that are out of reach
        are only approached. It is dense.

        Args:
            point: Gives the model its gradient, and the constraints their tangents.
            hessian: A `Metric`; or a matrix, which is made symmetric.
            radius: The most that a variable may change, relative to its size.
            residuals: Values for the tangents in place of the point's own, for a second-order correction.
            gradient: The model's gradient in place of the point's own, which is then not evaluated. If
                that is known already, the proposal's slope is still f's.
        """
        if not radius > 0.0:
            raise ValueError(f"The radius of a subproblem is {radius!r}. Use a number above 0.")
        self._requests.note()
        at = evaluated(point)
        if not isinstance(hessian, Metric) or hessian.factor.polytope.n != self.polytope.n:
            matrix = self._matrix(hessian)
            hessian = 0.5 * (matrix + matrix.T)
        given = None if residuals is None else self._vector(residuals, "residuals", self.equalities.size)
        slopes = at.gradient if gradient is None else self._vector(gradient, "gradient")
        proposal = self._subproblems.solve(at, slopes, hessian, radius, given)
        if isinstance(proposal.hessian, Metric):
            self.handed_on = proposal.hessian.factor.basis
        return proposal

    # Curvature and multipliers.

    def update(
        self, hessian: Array, before: Point, after: Point, *, multipliers: ArrayLike | None = None
    ) -> Array:
        """Return what the update formula makes of a Hessian estimate, from the step between two points.

        Under nonlinear constraints it learns from the Lagrangian `f - multipliers @ residuals`. By default
        those are the `weights` of the last `subproblem`.
        """
        given = self._subproblems.multipliers if multipliers is None else multipliers
        lagrangian = Lagrangian(self, after, self._vector(given, "multipliers", self.equalities.size))
        g0 = lagrangian.gradient(before)
        g1 = lagrangian.gradient(after)
        hessian = self._matrix(hessian)
        s = after.x - before.x
        if s.any() and finite(g1 - g0):
            secant = Secant(lagrangian.value(before), lagrangian.value(after), g0, g1, self.noise(after))
            return self._updater.update(hessian, s, g1 - g0, secant)
        self.counts["skipped_updates"] += 1
        return hessian

    def hand_on(self, hessian: Any) -> None:
        """Leave this Hessian, a matrix or a `Metric`, to the next method of a chain and to a warm start.

        It counts from the next `yield`. `subproblem` and `quadratic_step` do the same with theirs.
        """
        if isinstance(hessian, Metric):
            self.handed_on = hessian.columns
            return
        matrix = self._matrix(hessian)
        if finite(matrix):
            self.handed_on = inverse_root(matrix, self.counts)

    def report(
        self,
        point: Point,
        multipliers: ArrayLike,
        bound_multipliers: ArrayLike,
        *,
        nonlinear_multipliers: ArrayLike | None = None,
        settled: bool = False,
    ) -> Point:
        """Return the point with the scheme's own multipliers, to be yielded.

        There is one for each of the `rows` and each variable, positive at `lb` and negative at `ub`, with
        `gradient = A.T @ multipliers + bound_multipliers` at a solution. Without them the solver finds the
        best ones for each iterate, which takes a factorisation if a row is active. Nonlinear constraints add
        `jacobian.T @ nonlinear_multipliers`, which are at least 0 for inequalities. `settled` is as in
        `Proposal.report`.
        """
        polytope = self.polytope
        of_rows = self._vector(multipliers, "multipliers", polytope.m)
        signed = np.concatenate([self._vector(bound_multipliers, "bound_multipliers"), of_rows])
        held = ((signed != 0.0) | polytope.equality[: polytope.count]).nonzero()[0]
        is_upper = (signed[held] < 0.0) & ~polytope.equality[held]
        working = np.where(is_upper, held + polytope.count, held)
        of_working = np.where(is_upper, -signed[held], signed[held])
        at = evaluated(point)
        # Tight is not enough: a billionth of a date is seconds, which may be worth much.
        is_off = at.slack[working] > LAST_DIGITS * polytope.terms(at.size)[working]
        is_interior = bool((is_off & ~polytope.equality[working]).any())
        of_residuals = None
        if nonlinear_multipliers is not None:
            of_residuals = self._vector(nonlinear_multipliers, "nonlinear_multipliers", self.equalities.size)
            is_interior = is_interior or bool(
                of_residuals[~at.linearised.within()[: of_residuals.size]].any()
            )
        return Report(at, working, of_working, of_residuals, is_interior=is_interior, settled=settled)

    def report_face(
        self,
        point: Point,
        working: Indices,
        multipliers: Array | None = None,
        nonlinear_multipliers: Array | None = None,
        curvature: Array | None = None,
    ) -> Report:
        """Return the point with a working set of constraints of `polytope`, to be yielded.

        Args:
            point: The iterate.
            working: The working set.
            multipliers: One for each of its constraints, with `gradient = normals.T @ multipliers`.
            nonlinear_multipliers: One for each residual.
            curvature: Columns F that span the face, with `F @ F.T` near the inverse Hessian on it.
        """
        return Report(evaluated(point), working, multipliers, nonlinear_multipliers, curvature)

    def settled(self, point: Point) -> Point:
        """Return the point, to be yielded with the word that no gain of worth is left."""
        return attrs.evolve(report_on(evaluated(point), self._uses_gradient), settled=True)

    @lazy
    def _subproblems(self) -> Subproblems:
        return Subproblems(self, evaluated(self.start))

    @lazy
    def _hessians(self) -> LagrangianHessians:
        return LagrangianHessians(self._problem)

    def _in_own_form(self, jacobian: Any) -> Any:
        if isinstance(jacobian, np.ndarray):
            return frozen(jacobian) if self._is_dense else sparse.csr_array(jacobian)
        return jacobian.toarray() if self._is_dense else jacobian

    @lazy
    def _updater(self) -> Updater:
        return Updater(self.parts["update"], self.memory_of("update"), self.counts)

    def _estimate(self, point: evaluation.Point) -> Gradient:
        """Call the estimator, and hold it to its contract."""
        estimate = self._estimator.estimate(self, point, self.memory_of("gradient"))
        if not isinstance(estimate, Estimate):
            raise TypeError(
                f"{self._estimator!r} returned a {type(estimate).__name__}. Return Estimate(gradient)."
            )
        vector = np.array(estimate.gradient, dtype=float)
        n = point.x.size
        if vector.shape != (n,) or np.shape(estimate.error) not in ((), (n,)):
            raise ValueError(
                f"{self._estimator!r} returned a gradient of shape {vector.shape}, with errors of shape "
                f"{np.shape(estimate.error)}. Return {n} numbers, with one error or {n}."
            )
        if estimate.hessian is not None and np.shape(estimate.hessian) != (n, n):
            raise ValueError(
                f"{self._estimator!r} returned a Hessian of shape {np.shape(estimate.hessian)}. "
                f"Return one of shape {n, n}, or None."
            )
        hessian = None if estimate.hessian is None else self._matrix(estimate.hessian)
        if hessian is not None and not finite(hessian):
            hessian = None
        differenced = point.known_gradient
        if differenced is not None and np.array_equal(differenced.vector, vector):
            return differenced._replace(hessian=hessian)
        if not finite(vector):  # which says nothing of f, so it must not end the run
            self.counts["invalid_gradients"] += 1
            point.use_differences()
            return point.estimate
        error = peak(np.abs(estimate.error) * point.size)
        return Gradient(vector, error, hessian=hessian, is_guessed=True)

    def _feasible_ray(
        self, origin: evaluation.Point, direction: Array, both_ways: bool = False
    ) -> Ray | None:
        """Return the feasible part of a line; or None if it leaves an equality, or has no direction."""
        polytope = self.polytope
        if not (finite(direction) and direction.any()):
            return None
        rates = np.abs(polytope.rates(direction))
        length = norm(direction)
        if self._problem.guarded and (rates[polytope.equalities] > TIGHT * (length + origin.extent)).any():
            return None
        # The difference of two points on a face leaves it by their rounding, however short it is.
        is_along = origin.tight & (rates <= PARALLEL * length + TOLERATED * origin.extent)
        is_along.reshape(2, -1)[:, : polytope.n] = False
        return Ray(origin, direction, is_along.nonzero()[0], both_ways=both_ways)

    def _vector(self, given: Any, name: str, size: int | None = None) -> Array:
        size = self.polytope.n if size is None else size
        if type(given) in (evaluation.Point, Report):
            raise TypeError(f"A scheme passed a point as {name}. Pass an array, such as point.x.")
        vector = np.array(given, dtype=float)
        if vector.shape != (size,):
            raise ValueError(f"A scheme passed {name} of shape {vector.shape}. Pass {size} numbers.")
        return vector

    def _matrix(self, given: Any) -> Array:
        matrix = np.asarray(dense(given), dtype=float)
        n = self.polytope.n
        if matrix.shape != (n, n):
            raise ValueError(f"A scheme passed a Hessian of shape {matrix.shape}. Pass one of shape {n, n}.")
        return matrix
