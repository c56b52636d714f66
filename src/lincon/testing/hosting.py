"""Small problems on which a part of the default, or of `interior`, is watched inside it."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from lincon.compose.solver import Solver
from lincon.linalg.arrays import Array
from lincon.problem.statement import Problem
from lincon.testing.rules import require

INTERIOR_KINDS = ("barrier", "linear_solver")
"""The kinds that `interior` takes, and the default does not."""

_WEIGHTS = np.array([1.0, 2.0, 3.0])


def bowl(centre: list[float], x0: list[float], **limits: Any) -> Problem:
    """Return a convex quadratic with all its derivatives."""

    def value(x: Array) -> float:
        return float(_WEIGHTS @ (x - centre) ** 2)

    return Problem(
        value,
        x0,
        jac=lambda x: 2.0 * _WEIGHTS * (x - centre),
        hess=lambda x: np.diag(2.0 * _WEIGHTS),
        **limits,
    )


def cases() -> Iterator[tuple[str, Problem, Array]]:
    """Yield problems with their minimisers: under linear constraints, and then under nonlinear ones."""
    box = Bounds(0.0, 4.0)
    row = LinearConstraint(np.ones(3), ub=3.0)
    yield "an inner minimum", bowl([1.0, 2.0, 1.5], [3.0, 1.0, 2.0], bounds=box), np.array([1.0, 2.0, 1.5])
    yield (
        "an active row",
        bowl([2.1, 1.3, 0.7], [0.0, 0.5, 0.0], bounds=box, constraints=row),
        np.array([1.5, 1.0, 0.5]),
    )
    twice = LinearConstraint([[1.0, 1.0, 1.0], [2.0, 2.0, 2.0]], [3.0, 6.0], [3.0, 6.0])
    yield (
        "a repeated equality",
        bowl([2.1, 1.3, 0.7], [0.0, 0.0, 3.0], constraints=twice),
        np.array([1.5, 1.0, 0.5]),
    )
    fixed = Bounds([0.0, 1.0, 0.0], [4.0, 1.0, 4.0])
    yield "a fixed variable", bowl([1.0, 2.0, 1.5], [3.0, 1.0, 2.0], bounds=fixed), np.array([1.0, 1.0, 1.5])
    roots = np.sqrt(2.0 * _WEIGHTS)
    fit = Problem.from_residuals(
        lambda x: roots * (x - [2.1, 1.3, 0.7]),
        [0.0, 0.5, 0.0],
        jac=lambda x: np.diag(roots),
        hess=lambda x: np.diag(2.0 * _WEIGHTS),
        constraints=row,
    )
    yield "the same as a fit", fit, np.array([1.5, 1.0, 0.5])
    hessian: Any = lambda x, v: 2.0 * v[0] * np.eye(3)  # noqa: E731  SciPy's stubs forget v
    for title, low in (("a ball", -np.inf), ("a sphere", 9.0)):
        limit = NonlinearConstraint(lambda x: x @ x, low, 9.0, jac=lambda x: 2.0 * x, hess=hessian)
        # At (1, 2, 2) the multiplier is 6.
        yield title, bowl([7.0, 8.0, 6.0], [4.0, 0.0, 1.0], constraints=limit), np.array([1.0, 2.0, 2.0])


def by_values(problem: Problem) -> Problem:
    """Return the problem with no derivative of its objective, and no residuals."""
    return attrs.evolve(problem, fun=partial(problem.fun), jac=None, hess=None)


def solve_quietly(solver: Solver, problem: Problem, **options: Any) -> OptimizeResult:
    """Solve without the warnings that a case has more derivatives, or less structure, than a part wants."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "hess and hessp have no effect")
        warnings.filterwarnings("ignore", "The model 'gauss-newton' has no residuals")
        return solver.solve(problem, **options)


def run(kind: str, strategy: Any, problem: Problem, maxiter: int = 100) -> OptimizeResult:
    """Run the host with this strategy, and without the check's restarts, which would make up for any."""
    preset = "interior" if kind in INTERIOR_KINDS else "auto"
    solver = getattr(Solver.builder(preset), kind)(strategy).build()
    if kind == "gradient":
        problem = by_values(problem)
    return solve_quietly(
        solver, problem, maxiter=maxiter, maxfev=100 * maxiter, history=True, check_restarts=False
    )


def require_solutions(kind: str, strategy: Any) -> None:
    """Require that the host reaches the minimiser of each case with this strategy."""
    for title, problem, solution in cases():
        error = np.abs(run(kind, strategy, problem).history[-1].x - solution).max()
        require(error <= 1e-3, f"With {title}, the run ended {error:.1e} away.")


def transcript(kind: str, strategy: Any) -> list[Any]:
    """Return the first iterates on each case."""
    return [[state.x for state in run(kind, strategy, problem, 10).history] for _, problem, _ in cases()]
