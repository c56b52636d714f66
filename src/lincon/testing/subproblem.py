"""The rules of a solver of the subproblem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy.optimize import Bounds

from lincon.problem.statement import Problem
from lincon.schemes import QuadraticProgram
from lincon.strategies import Memory, Proposal, Subproblem
from lincon.testing.hosting import cases, require_solutions, run, transcript
from lincon.testing.rules import Kind, require, rule


@attrs.frozen
class _Watched(Subproblem):
    """Shows a function each program and what a strategy makes of it."""

    inner: Subproblem
    watch: Callable[[QuadraticProgram, Any], None]

    @property
    def releases(self) -> bool:  # type: ignore[override]
        return self.inner.releases

    def solve(self, program: QuadraticProgram, memory: Memory) -> Proposal:
        proposal = self.inner.solve(program, memory)
        self.watch(program, proposal)
        return proposal


def _saddle() -> Problem:
    """Return a problem whose Hessian is indefinite everywhere."""
    curvatures = np.array([-2.0, 2.0])
    return Problem(
        lambda x: float(curvatures @ x**2) / 2.0,
        [0.3, 1.0],
        jac=lambda x: curvatures * x,
        hess=lambda x: np.diag(curvatures),
        bounds=Bounds(-2.0, 2.0),
    )


@rule(
    "It returns `program.propose(step)`. Under linear constraints the step lowers the model, convex or not."
)
def lowers_the_model(subproblem: Subproblem) -> None:
    def watch(program: QuadraticProgram, proposal: Any) -> None:
        require(isinstance(proposal, Proposal), f"It returned {proposal!r}.")
        step = proposal.step
        change = program.gradient @ step + 0.5 * step @ np.asarray(program.hessian) @ step
        is_linear = not program.task.equalities.size
        rounding = 1e-9 * np.abs(program.gradient) @ np.abs(step) + 1e-12
        require(change <= rounding or not is_linear, f"Its step {step} raises the model by {change:.1e}.")

    for problem in (_saddle(), *(problem for _, problem, _ in cases())):
        run("subproblem", _Watched(subproblem, watch), problem, 10)


@rule("With it alone, the default leaves a saddle for the bounds.")
def takes_an_indefinite_model(subproblem: Subproblem) -> None:
    x = run("subproblem", subproblem, _saddle()).history[-1].x
    require(np.abs(np.abs(x) - [2.0, 0.0]).max() <= 1e-3, f"The run ended at {x}, and not at (2, 0).")


@rule("With it alone, the default solves small convex problems, from outside nonlinear constraints too.")
def reaches_the_minimum(subproblem: Subproblem) -> None:
    require_solutions("subproblem", subproblem)


KIND = Kind(
    "subproblem",
    Subproblem,
    (lowers_the_model, takes_an_indefinite_model, reaches_the_minimum),
    partial(transcript, "subproblem"),
)
