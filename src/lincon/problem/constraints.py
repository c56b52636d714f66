"""SciPy's bounds and constraints in one normal form."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, cast

import attrs
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lincon.linalg.arrays import Array, Indices, Mask, dense, finite
from lincon.linalg.matrices import scaled_rows, stacked
from lincon.linalg.polytope import Matrix, Polytope
from lincon.problem.facets import Facets
from lincon.problem.functions import ConstraintFunction, Probes
from lincon.problem.guard import Guard
from lincon.problem.halts import BudgetSpent, NotLinear
from lincon.problem.hessians import Hessian, given_hessian
from lincon.problem.inputs import read_arguments, read_bounds, read_limits, read_start, real_array
from lincon.problem.labels import Labeller
from lincon.problem.statement import Problem

FEW_ENTRIES = 40_000
"""A matrix of at most this size is quicker dense, however it was given."""


@attrs.frozen(eq=False)
class _Rows:
    matrix: Matrix
    low: Array
    high: Array


@attrs.frozen(eq=False)
class _Sides:
    """The limits on a function's nonlinear components: one for an equality, else one for each finite side."""

    function: ConstraintFunction
    components: Indices
    upper: Mask

    @classmethod
    def of(cls, function: ConstraintFunction) -> "_Sides":
        limited = [np.isfinite(function.low), np.isfinite(function.high) & (function.low != function.high)]
        components, upper = np.nonzero((limited & ~function.linear).T)
        return cls(function, components, upper == 1)

    def residuals(self, x: Array) -> Array:
        function, chosen = self.function, self.components
        values = function.value_at(x)[chosen]
        return np.where(self.upper, function.high[chosen] - values, values - function.low[chosen])

    def jacobian(self, x: Array) -> Any:
        rows = self.function.jacobian_at(x)
        if not np.array_equal(self.components, np.arange(self.function.size)):
            rows = rows[self.components]
        return scaled_rows(rows, np.where(self.upper, -1.0, 1.0))

    def hessian(self, x: Array, weights: Array) -> Hessian:
        signed = np.bincount(self.components, np.where(self.upper, -weights, weights), self.function.size)
        return self.function.hessian(x, signed.astype(float))


class Constraints:
    """All the constraints of a problem.

    Each nonlinear equality, and each side of a nonlinear inequality, has a *residual*. It must be 0 for the
    first, and at least 0 for the second.

    Attributes:
        polytope: The bounds, and one row for each of the user's rows, in order. A nonlinear constraint has
            a zero row without limits.
        guard: Tells whether a point is within that polytope.
        nonlinear_rows: For each residual, the row that stands for it.
        nonlinear_sides: For each residual, the side of that row, as a constraint of the polytope.
        equal: The residuals of equalities.
        given_jacobians: The residuals that came with a Jacobian.
        given_hessians: Those that came with a Hessian.
        kept: The residuals of inequalities with `keep_feasible` that have been reached, and must now hold
            wherever the objective is called.
        has_kept: Whether there are any such.
        has_jacobians: Whether every nonlinear constraint came with its Jacobian, or with the pattern of that.
        may_be_sparse: Whether that is so and none has `keep_feasible`, which calls for dense factors.
        facets: What is known of the inequalities that are piecewise linear.
        labels: Gives the polytope's constraints the user's names.
    """

    def __init__(
        self, bounds: tuple[Array, Array], blocks: list[_Rows | ConstraintFunction], newton: bool
    ) -> None:
        self._bounds = bounds
        self._blocks = blocks
        self._newton = newton
        self.functions = [block for block in blocks if isinstance(block, ConstraintFunction)]
        self._starts = list(itertools.accumulate((block.low.size for block in blocks), initial=0))
        self._assemble()

    def _assemble(self) -> None:
        self.polytope = polytope = _stack(
            self._bounds, [_linear_part(block) for block in self._blocks], self._newton
        )
        self.guard = Guard(polytope)
        for function in self.functions:
            function.confine(polytope)
        self._watched = [function for function in self.functions if function.linear.any()]
        self._curved: list[_Sides] = []
        rows: list[int] = []
        for start, block in zip(self._starts, self._blocks, strict=False):
            if isinstance(block, ConstraintFunction) and (sides := _Sides.of(block)).components.size:
                self._curved.append(sides)
                rows.extend(start + sides.components)
                block.make_room(polytope.n)
        self.nonlinear_rows = np.array(rows, dtype=np.intp)
        upper = np.concatenate([np.zeros(0, dtype=bool), *(sides.upper for sides in self._curved)])
        self.nonlinear_sides: Indices = polytope.n + self.nonlinear_rows + polytope.count * upper
        self.equal = self._marked(lambda function: function.low == function.high)
        self.given_jacobians = self._marked(lambda function: function.has_jacobian)
        self.given_hessians = self._marked(lambda function: function.hess is not None)
        self._to_keep = self._marked(lambda function: function.keep_feasible) & ~self.equal
        self.kept = np.zeros(len(rows), dtype=bool)
        self.has_kept = False
        self._has_any_to_keep = bool(self._to_keep.any())
        self.has_jacobians = bool(self.given_jacobians.all())
        self.may_be_sparse = self.has_jacobians and not self._has_any_to_keep
        self._begun = False
        self.facets = Facets(len(rows), polytope.n)
        equal = polytope.equality[: polytope.count].copy()
        equal[polytope.n + self.nonlinear_rows] = self.equal
        self.labels = Labeller(polytope.n, tuple(self._starts), equal)

    def _marked(self, mark: Callable[[ConstraintFunction], Any]) -> Mask:
        """Spread a mark on each function, or on each of its components, over the residuals."""
        marks = (np.broadcast_to(mark(s.function), s.function.size)[s.components] for s in self._curved)
        return np.concatenate([np.zeros(0), *marks]).astype(bool)

    @property
    def calls(self) -> list[tuple[int, int, int]]:
        """For each of the user's constraints, the calls of its function, its Jacobian and its Hessian."""
        return [(0, 0, 0) if isinstance(b, _Rows) else (b.nfev, b.njev, b.nhev) for b in self._blocks]

    def residuals(self, x: Array, *, to_difference: bool = False) -> Array:
        """Return the residuals. Those with a Jacobian need no differences, and are then left at 0."""
        parts = (
            np.zeros(s.upper.size) if to_difference and s.function.has_jacobian else s.residuals(x)
            for s in self._curved
        )
        return np.concatenate([np.zeros(0), *parts])

    def violations(self, residuals: Array) -> Array:
        """Return the part of each residual that violates its constraint."""
        return np.where(self.equal, residuals, np.minimum(residuals, 0.0))

    def known_jacobian(self, x: Array, estimate: Array | None = None) -> Array:
        """Return the Jacobian of `residuals`: the user's rows where given, else those of `estimate`."""
        jacobian = np.zeros((self.nonlinear_rows.size, x.size)) if estimate is None else estimate
        if given := [dense(sides.jacobian(x)) for sides in self._curved if sides.function.has_jacobian]:
            jacobian[self.given_jacobians] = np.concatenate(given)
        return jacobian

    def sparse_jacobian(self, x: Array) -> sparse.csr_array:
        """Return the same as a sparse matrix, where all rows were given."""
        return stacked([sides.jacobian(x) for sides in self._curved])

    def count_entries(self) -> int:
        """Return how many entries of the rows and of the Jacobians, where these were probed, are not 0."""
        matrices = [self.polytope.matrix, *(sides.function.first_jacobian() for sides in self._curved)]
        return sum(
            int(np.count_nonzero(rows)) if isinstance(rows, np.ndarray) else rows.size for rows in matrices
        )

    def known_hessians(self, x: Array, weights: Array) -> Iterator[Hessian]:
        """Yield the terms that the user has given of the Hessian of `weights @ residuals`."""
        ends = itertools.accumulate(sides.upper.size for sides in self._curved)
        for sides, end in zip(self._curved, ends, strict=True):
            if sides.function.hess is not None and (own := weights[end - sides.upper.size : end]).any():
                yield sides.hessian(x, own)

    def reach(self, x: Array) -> None:
        """Note an iterate. The inequalities with `keep_feasible` that hold there are kept from now on."""
        self._begun = True
        if self._has_any_to_keep and (self._to_keep & ~self.kept).any():
            self.kept = self.kept | (self._to_keep & (self.residuals(x) >= 0.0))
            self.has_kept = bool(self.kept.any())

    def keeps(self, x: Array) -> bool:
        """Tell whether the kept inequalities hold at x. The first point that is asked about is the start."""
        if not self._begun:
            self.reach(x)
        return not self.has_kept or bool((self.residuals(x)[self.kept] >= 0.0).all())

    def verify(self, x: Array, units: Array | None = None, stateful: bool = False) -> None:
        """Check the functions that were taken for linear, in the variables' units if these are known.

        Those that may be `stateful` are checked apart, after each call of the objective.

        Raises:
            NotLinear: One of them differs from its model at x.
        """
        for function in self._watched:
            if function.stateful == stateful and (wrong := function.misleading(x, units)).any():
                name = f"{function.name}[{int(wrong.argmax())}]"
                raise NotLinear(name, partial(self._demote, function, wrong))

    def _demote(self, function: ConstraintFunction, components: Mask) -> None:
        function.demote(components)
        function.watch_for_state()
        for other in self.functions:
            if function.stateful and other.stateful:  # one model gives them all
                other.demote(other.linear)
        self._assemble()


def read_constraints(
    problem: Problem, most_calls: float | None = None, fits_dense: bool = True
) -> Constraints:
    """Read and check a problem's bounds and constraints; probe each function, and limit its calls.

    Unless dense factors fit in memory, no function is called once for each variable.
    """
    x0 = read_start(problem.x0)
    bounds = read_bounds(problem.bounds, x0.size)
    blocks = [
        _read_block(given, f"constraints[{k}]", x0.size)
        for k, given in enumerate(_listed(problem.constraints))
    ]
    if functions := [block for block in blocks if isinstance(block, ConstraintFunction)]:
        probes = Probes(
            _stack(bounds, [block for block in blocks if isinstance(block, _Rows)]), x0, fits_dense
        )
        for function in functions:
            function.limit = math.inf if most_calls is None else most_calls
            _probe(function, probes)
    has_gradient = problem.jac is True or callable(problem.jac)
    return Constraints(bounds, blocks, has_gradient and (callable(problem.hess) or callable(problem.hessp)))


def _probe(function: ConstraintFunction, probes: Probes) -> None:
    try:
        function.probe(probes)
    except BudgetSpent:
        raise ValueError(
            f"The option maxcev is {function.limit:g}, too few calls to find out whether {function.name} is "
            "linear. Raise it, or write a LinearConstraint."
        ) from None
    if np.size(function.keep_feasible) not in (1, function.size):
        raise ValueError(
            f"keep_feasible of {function.name} has {np.size(function.keep_feasible)} entries. Give one, or "
            f"one for each of its {function.size} components."
        )


def _listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    single = isinstance(constraints, Mapping) or not isinstance(constraints, Iterable)
    return [constraints] if single else list(constraints)


def _read_block(given: Any, name: str, n: int) -> _Rows | ConstraintFunction:
    if isinstance(given, LinearConstraint):
        matrix = _read_matrix(given.A, name, n)
        limits = (
            read_limits(given.lb, given.ub, matrix.shape[0], name) if matrix.shape[0] else (np.zeros(0),) * 2
        )
        return _Rows(matrix, *limits)
    if isinstance(given, NonlinearConstraint):
        function = ConstraintFunction(
            name, given.fun, given.jac, (), (given.lb, given.ub), given.finite_diff_jac_sparsity
        )
        function.keep_feasible = np.asarray(given.keep_feasible, dtype=bool).ravel()
        function.hess = given_hessian(given.hess, f"{name}.hess")
        return function
    if isinstance(given, Mapping):
        return _read_dict(given, name)
    raise TypeError(
        f"{name} is of type {type(given).__name__}. Use a LinearConstraint, a NonlinearConstraint or a dict; "
        "bounds go in `bounds`."
    )


def _read_dict(given: Mapping[str, Any], name: str) -> ConstraintFunction:
    unknown = set(given) - {"type", "fun", "jac", "args"}
    if unknown and not {"type", "fun"} <= set(given):  # otherwise they are the user's own, such as a name
        raise ValueError(
            f"{name} has the unknown key {unknown.pop()!r}. Use 'type', 'fun', 'jac' and 'args'."
        )
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(
            f"{name} has the type {given.get('type')!r}. Use 'eq' for fun(x) == 0, or 'ineq' for >= 0."
        )
    args = read_arguments(given.get("args", ()), given.get("fun"))
    return ConstraintFunction(
        name, given.get("fun"), given.get("jac"), args, (0.0, 0.0 if kind == "eq" else np.inf)
    )


def _read_matrix(given: Any, name: str, n: int) -> Matrix:
    matrix: Matrix
    if sparse.issparse(given):
        matrix = sparse.csr_array(cast("Any", given), copy=True)
        matrix.data = real_array(matrix.data, f"The matrix of {name}")
        matrix.sum_duplicates()
        entries = matrix.data
    else:
        matrix = entries = np.atleast_2d(real_array(given, f"The matrix of {name}"))
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise ValueError(
            f"The matrix of {name} has shape {matrix.shape}. It needs one column for each of {n} variables."
        )
    if not finite(entries):
        raise ValueError(
            f"The matrix of {name} holds NaN or inf. Coefficients must be finite; limits may be infinite."
        )
    return matrix


def _linear_part(block: _Rows | ConstraintFunction) -> _Rows:
    if isinstance(block, _Rows):
        return block
    low = np.where(block.linear, block.low - block.constant, -np.inf)
    return _Rows(block.matrix, low, np.where(block.linear, block.high - block.constant, np.inf))


def _stack(bounds: tuple[Array, Array], blocks: list[_Rows], newton: bool = False) -> Polytope:
    low = np.concatenate([bounds[0], *(block.low for block in blocks)])
    high = np.concatenate([bounds[1], *(block.high for block in blocks)])
    matrices = [np.zeros((0, bounds[0].size)), *(block.matrix for block in blocks)]
    size = (low.size - bounds[0].size) * bounds[0].size
    given = any(map(sparse.issparse, matrices))
    if given and size > FEW_ENTRIES:
        return Polytope(
            sparse.csr_array(sparse.vstack(list(map(sparse.csr_array, matrices)))), low, high, newton
        )
    matrix = np.concatenate(list(map(dense, matrices)))
    mostly_zero = size > FEW_ENTRIES and np.count_nonzero(matrix) < 0.05 * size
    return Polytope(sparse.csr_array(matrix) if mostly_zero else matrix, low, high, newton)
