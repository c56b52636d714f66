"""The rules of a scheme."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, OptimizeWarning

from lincon.compose.solver import Solver
from lincon.linalg.arrays import Array
from lincon.problem.statement import Problem
from lincon.result.status import Status
from lincon.schemes import Scheme
from lincon.testing.rules import Kind, require, rule

_ITERATIONS = 1000
_WEIGHTS = np.array([1.0, 2.0, 3.0])
_SUM = LinearConstraint(np.ones(3), 3.0, 3.0)


def _problem(centre: list[float], x0: list[float], **limits: Any) -> Problem:
    def value(x: Array) -> float:
        return float(_WEIGHTS @ (x - centre) ** 2)

    return Problem(value, x0, jac=lambda x: 2.0 * _WEIGHTS * (x - centre), **limits)


def _cases(scheme: Scheme) -> Iterator[tuple[str, Problem, float]]:
    """Yield small problems with their minima. Each feasible set is bounded, if the scheme takes bounds."""
    box = {"bounds": Bounds(0.0, 4.0)} if scheme.feasible else {}
    yield "an inner minimum", _problem([1.0, 2.0, 1.5], [3.0, 1.0, 2.0], **box), 0.0
    if not scheme.takes_rows:
        yield "a minimum at a vertex", _problem([-1.0, 5.0, -1.0], [4.0, 0.0, 2.0], **box), 6.0
        return
    yield "an equality", _problem([2.1, 1.3, 0.7], [1.0, 1.0, 1.0], constraints=_SUM, **box), 0.66
    if scheme.feasible:
        yield "a minimum at a vertex", _problem([-1.0, 5.0, -1.0], [4.0, 0.0, 2.0], **box), 6.0
        row = LinearConstraint(np.ones(3), ub=3.0)
        yield "an active row", _problem([2.1, 1.3, 0.7], [0.0, 0.5, 0.0], constraints=row, **box), 0.66


def _solve(scheme: Scheme, problem: Problem, maxiter: int = _ITERATIONS) -> OptimizeResult:
    """Run the scheme alone: the restarts of the final check would make up for almost any."""
    solver = Solver.builder().scheme(scheme).build()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)  # the counts tell the same
        return solver.solve(
            problem, maxiter=maxiter, maxfev=100 * maxiter, history=True, check_restarts=False
        )


@rule("It yields only points with a finite value; `task.project` and `task.search` find feasible ones.")
def yields_feasible_points(scheme: Scheme) -> None:
    for title, problem, _ in _cases(scheme):
        result = _solve(scheme, problem, 50)
        require(
            "undefined_iterates" not in result.counts, f"With {title}, iteration {result.nit + 1} had none."
        )


@rule(f"By itself it closes 99% of the gap to a convex problem's minimum in {_ITERATIONS} iterations.")
def approaches_the_minimum(scheme: Scheme) -> None:
    for title, problem, minimum in _cases(scheme):
        history = _solve(scheme, problem).history
        require(history, f"With {title}, it yielded nothing.")
        share = abs(history[-1].fun - minimum) / abs(history[0].fun - minimum)
        require(share <= 1e-2, f"With {title}, the share {share:.1e} was left after {history[-1].nit}.")


@rule("Started at a minimum, it stays there and ends: it survives a zero gradient, and a zero step.")
def rests_at_a_minimum(scheme: Scheme) -> None:
    box = {"bounds": Bounds(0.0, 4.0)} if scheme.feasible else {}
    # With no test of convergence, the scheme must go on from the minimum.
    solver = Solver.builder().scheme(scheme).convergence("max-iterations").build()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)
        problem = _problem([1.0, 2.0, 1.5], [1.0, 2.0, 1.5], **box)
        result = solver.solve(problem, maxfev=100 * _ITERATIONS, check_restarts=False)
    require("undefined_iterates" not in result.counts, "It yielded a point without a finite value.")
    require(result.status is Status.SUCCESS, f"The run ended so: {result.message}")


@rule(
    "With `uses_gradient = False` it asks for no gradient; each would cost a set of differences.",
    when=lambda scheme: not scheme.uses_gradient,
)
def takes_no_gradient(scheme: Scheme) -> None:
    title, problem, _ = next(_cases(scheme))
    history = _solve(scheme, problem, 3).history
    calls = history[-1].njev - history[0].njev
    require(not calls, f"With {title}, it asked for {calls}.")


def _transcript(scheme: Scheme) -> list[Any]:
    return [[state.x for state in _solve(scheme, problem, 10).history] for _, problem, _ in _cases(scheme)]


KIND = Kind(
    "scheme",
    Scheme,
    (yields_feasible_points, approaches_the_minimum, rests_at_a_minimum, takes_no_gradient),
    _transcript,
)
