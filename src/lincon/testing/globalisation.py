"""The rules of a globalisation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from lincon.problem.statement import Problem
from lincon.schemes import Point, Task
from lincon.strategies import Globalisation, Memory, Proposal
from lincon.testing.hosting import cases, require_solutions, run, transcript
from lincon.testing.rules import Kind, require, rule


@attrs.frozen
class _Watched(Globalisation):
    """Shows a function each origin and what a globalisation makes of it."""

    inner: Globalisation
    watch: Callable[[Point, Any], None]

    def advance(self, task: Task, proposal: Proposal, initial: float, memory: Memory) -> Point:
        reached = self.inner.advance(task, proposal, initial, memory)
        self.watch(proposal.origin, reached)
        return reached


@rule(
    "It returns a point with a finite value, or the origin. An infinite value means that a step is too long."
)
def returns_a_defined_point(globalisation: Globalisation) -> None:
    def watch(origin: Point, reached: Any) -> None:
        require(hasattr(reached, "value"), f"It returned {reached!r}. Return `proposal.at(t)`, for one.")
        require(reached.value < np.inf, f"From {origin.x} it went to {reached.x}, where f is undefined.")

    # The first step goes far beyond the edge of the domain.
    cliff = Problem(
        lambda x: float((x[0] - 0.1) ** 2) if x[0] < 0.2 else np.nan, [0.0], jac=lambda x: 2.0 * (x - 0.1)
    )
    for problem in (cliff, *(problem for _, problem, _ in cases())):
        run("globalisation", _Watched(globalisation, watch), problem, 10)


@rule(
    "Under linear constraints alone, no iterate is higher than the start: it refuses a step that overshoots."
)
def refuses_an_overshoot(globalisation: Globalisation) -> None:
    steep = Problem(lambda x: float((x[0] - 0.01) ** 2), [0.0], jac=lambda x: 2.0 * (x - 0.01))
    values = [state.fun for state in run("globalisation", globalisation, steep, 10).history]
    require(max(values) <= values[0], f"f rose from {values[0]:.1e} to {max(values):.1e}.")


@rule("With it alone, the default solves small convex problems, from outside nonlinear constraints too.")
def reaches_the_minimum(globalisation: Globalisation) -> None:
    require_solutions("globalisation", globalisation)


KIND = Kind(
    "globalisation",
    Globalisation,
    (returns_a_defined_point, refuses_an_overshoot, reaches_the_minimum),
    partial(transcript, "globalisation"),
)
