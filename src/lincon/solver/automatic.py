"""What `auto` runs: the dense default, or the interior method where a problem is large and sparse."""

import attrs

from lincon.linalg.interior.size import is_large
from lincon.problem.fit import FitObjective
from lincon.problem.objective import Objective
from lincon.schemes import InteriorPoint, ModelDescent
from lincon.solver.alternation import Link
from lincon.solver.builder import default_method
from lincon.solver.memory import dense_fits
from lincon.solver.method import Method
from lincon.solver.options import Options
from lincon.solver.status import Status
from lincon.strategies import MaxIterations

AUTO, INTERIOR = default_method("auto", ModelDescent()), default_method("interior", InteriorPoint())

DENSE = attrs.evolve(AUTO, changes=(("scheme", "model-descent"),))
"""The dense default, whatever the size of the problem."""

UNFINISHED = (Status.MAX_ITERATIONS, Status.STALLED, Status.NOT_LINEAR)
"""The ends of the interior method from which the dense default may get on."""


def is_automatic(link: Link) -> bool:
    """Tell whether this is `auto` itself, with nothing chosen in it."""
    return isinstance(link, Method) and link == AUTO and not link.changes


def choose(link: Link, objective: Objective, options: Options) -> tuple[Link, Method | None]:
    """Return what is to run for a member of a chain, and what takes over if that ends unfinished.

    A few secants cannot stand in for a Hessian that couples all its variables strongly. So where the dense
    default fits, it takes over after about as many iterations as it would need itself.
    """
    polytope = objective.constraints.polytope
    if not is_automatic(link) or not objective.has_gradient or objective.constraints.nonlinear_rows.size:
        return link, None
    if not is_large(polytope) or isinstance(objective, FitObjective):
        return link, None
    if not dense_fits(polytope.n, options):
        return INTERIOR, None
    return attrs.evolve(INTERIOR, convergence=INTERIOR.convergence | MaxIterations(polytope.n // 2)), DENSE
