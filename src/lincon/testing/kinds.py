"""The kinds of strategy that the kit knows."""

from lincon.testing import (
    active_set,
    barrier,
    convergence,
    directions,
    globalisation,
    gradient,
    line_search,
    linear_solver,
    model,
    removal,
    scheme,
    subproblem,
    update,
)
from lincon.testing.rules import Kind

KINDS = (
    scheme.KIND,
    gradient.KIND,
    model.KIND,
    subproblem.KIND,
    globalisation.KIND,
    barrier.KIND,
    linear_solver.KIND,
    directions.KIND,
    active_set.KIND,
    removal.KIND,
    line_search.KIND,
    update.KIND,
    convergence.KIND,
)


def kind_of(strategy: object) -> Kind:
    """Return the kind of a strategy, or raise TypeError."""
    for kind in KINDS:
        if isinstance(strategy, kind.base):
            return kind
    bases = ", ".join(kind.base.__name__ for kind in KINDS)
    raise TypeError(f"{strategy!r} is no strategy. Derive its class from one of these: {bases}.")
