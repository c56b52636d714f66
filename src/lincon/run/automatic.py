"""What `auto` runs: the dense default; or for a large sparse problem, a method without dense factors."""

from typing import ClassVar

import attrs

from lincon.check.tolerance import worth_of
from lincon.linalg.interior.size import is_large
from lincon.problem.fit import FitObjective
from lincon.problem.memory import dense_fits
from lincon.problem.objective import Objective
from lincon.problem.options import Options
from lincon.result.status import Status
from lincon.run.alternation import Link
from lincon.run.defaults import default_method
from lincon.run.method import Method
from lincon.schemes import InteriorPoint, ModelDescent, ProjectedDescent
from lincon.strategies import ConvergenceTest, MaxIterations, Memory
from lincon.strategies.convergence.iterate import Iterate

AUTO = default_method("auto", ModelDescent())
INTERIOR = default_method("interior", InteriorPoint())
PROJECTED = default_method("projected", ProjectedDescent())

DENSE = attrs.evolve(AUTO, changes=(("scheme", "model-descent"),))
"""The dense default, whatever the size of the problem."""

UNFINISHED = (Status.STOPPED, Status.MAX_ITERATIONS, Status.STALLED, Status.NOT_LINEAR)
"""The ends of one method from which its fallback may get on."""

PROGRESS = 1e-2
"""A method is getting on while each n / 2 iterations gain this share of f, or of its drop."""

SPANS = 40
"""After so many times n / 2 iterations the fallback takes over all the same."""

NEWTON_STEPS = 50
"""So many steps by conjugate gradients cost about as much as a whole run that factorises the Hessian."""


def is_automatic(link: Link) -> bool:
    """Tell whether this is `auto` itself, with nothing chosen in it."""
    return isinstance(link, Method) and link == AUTO and not link.changes


def choose(link: Link, objective: Objective, options: Options) -> tuple[Link, Method | None]:
    """Return what is to run for a member of a chain, and what takes over if that ends unfinished.

    Neither a few secants nor a few products can stand in for a Hessian that couples its variables strongly.
    """
    polytope, nonlinear = objective.constraints.polytope, objective.constraints.nonlinear_rows.size
    fit = isinstance(objective, FitObjective)
    if not (is_automatic(link) and objective.has_gradient and not (nonlinear or fit) and is_large(polytope)):
        return link, None
    if objective.has_hess and not polytope.m:
        return PROJECTED, INTERIOR
    return INTERIOR if polytope.m else PROJECTED, DENSE if dense_fits(polytope.n, options) else None


def watched(method: Method, fallback: Method, n: int) -> Method:
    """Return the method, made to stop when its fallback would do better."""
    slowed = _Slowed(n // 2) if fallback is DENSE else MaxIterations(NEWTON_STEPS)
    return attrs.evolve(method, convergence=method.convergence | slowed)


@attrs.frozen
class _Slowed(ConvergenceTest):
    """Fires when about as many iterations as the dense default would need in all have gained little."""

    converges: ClassVar[bool] = False

    span: int

    def fires(self, state: Iterate, memory: Memory) -> bool:
        values: list[float] = memory.setdefault("values", [])
        values.append(state.fun)
        gained = values[-1 - self.span] - state.fun if len(values) > self.span else float("inf")
        return (
            gained < PROGRESS * worth_of(state.fun, values[0] - state.fun) or len(values) > SPANS * self.span
        )
