"""What `auto` runs: the dense default; or where a problem is large and sparse, a method without dense factors."""

from typing import ClassVar

import attrs

from lincon.linalg.interior.size import is_large
from lincon.problem.fit import FitObjective
from lincon.problem.objective import Objective
from lincon.schemes import InteriorPoint, ModelDescent, ProjectedDescent
from lincon.solver.alternation import Link
from lincon.solver.builder import default_method
from lincon.solver.memory import dense_fits
from lincon.solver.method import Method
from lincon.solver.options import Options
from lincon.solver.status import Status
from lincon.strategies import ConvergenceTest, Memory
from lincon.strategies.convergence.iterate import Iterate

AUTO, INTERIOR = default_method("auto", ModelDescent()), default_method("interior", InteriorPoint())
PROJECTED = default_method("projected", ProjectedDescent())

DENSE = attrs.evolve(AUTO, changes=(("scheme", "model-descent"),))
"""The dense default, whatever the size of the problem."""

UNFINISHED = (Status.STOPPED, Status.STALLED, Status.NOT_LINEAR)
"""The ends of those methods from which the dense default may get on."""

PROGRESS = 1e-3
"""A method is getting on while each n / 2 iterations add this share to its drop."""


def is_automatic(link: Link) -> bool:
    """Tell whether this is `auto` itself, with nothing chosen in it."""
    return isinstance(link, Method) and link == AUTO and not link.changes


def choose(link: Link, objective: Objective, options: Options) -> tuple[Link, Method | None]:
    """Return what is to run for a member of a chain, and what takes over if that ends unfinished.

    A few secants cannot stand in for a Hessian that couples all its variables strongly. So where the dense
    default fits, it takes over once progress stops.
    """
    polytope = objective.constraints.polytope
    if not is_automatic(link) or not objective.has_gradient or objective.constraints.nonlinear_rows.size:
        return link, None
    if not is_large(polytope) or isinstance(objective, FitObjective):
        return link, None
    return INTERIOR if polytope.m else PROJECTED, DENSE if dense_fits(polytope.n, options) else None


def watched(method: Method, n: int) -> Method:
    """Return the method, made to stop when progress does."""
    return attrs.evolve(method, convergence=method.convergence | _Slowed(n // 2))


@attrs.frozen
class _Slowed(ConvergenceTest):
    """Fires when about as many iterations as the dense default would need in all have gained little."""

    converges: ClassVar[bool] = False

    span: int

    def fires(self, state: Iterate, memory: Memory) -> bool:
        values: list[float] = memory.setdefault("values", [])
        values.append(state.fun)
        return len(values) > self.span and values[-1 - self.span] - state.fun < PROGRESS * (
            values[0] - state.fun
        )
