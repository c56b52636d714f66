"""What `auto` runs first, and what takes over if that ends unfinished. See docs/methods/interior.md."""

from typing import ClassVar

import attrs

from lincon.check.tolerance import worth_of
from lincon.linalg.interior.size import FEW_VARIABLES, SMALL, is_large
from lincon.problem.evaluation.scaled import is_large_problem
from lincon.problem.fit import FitObjective
from lincon.problem.memory import dense_fits
from lincon.problem.objective import Objective
from lincon.problem.options import Options
from lincon.run.alternation import Link
from lincon.run.defaults import default_method
from lincon.run.method import Method
from lincon.schemes import InteriorPoint, ModelDescent, ProjectedDescent
from lincon.strategies import ConvergenceTest, Memory
from lincon.strategies.convergence.iterate import Iterate
from lincon.task.parts import Parts

AUTO = default_method("auto", ModelDescent())
INTERIOR = default_method("interior", InteriorPoint())
PROJECTED = default_method("projected", ProjectedDescent())

DENSE = attrs.evolve(AUTO, changes=(("scheme", "model-descent"),))
"""The dense default, whatever the size of the problem."""

SHARED_KINDS = frozenset({"convergence", "line_search"})
"""The kinds that all three methods take, so that a choice of them leaves `auto` free to choose the method."""

PROGRESS = 1e-2
"""A method is getting on while each span of iterations gains this share of f, or of its drop."""

SPANS = 40
"""After so many spans the fallback takes over all the same."""

NEWTON_STEPS = 50
"""So many steps by conjugate gradients cost about as much as a whole run that factorises the Hessian."""

WASTED_CALLS = 300
"""So many calls beyond one for each step by limited memory cost about as much as a run of `interior`."""

NONLINEAR_STEPS = 200
"""A method that converges under nonlinear constraints seldom takes more steps than these, and n more."""

FULL_JACOBIAN = 0.2
"""With this share of n² entries in the Jacobian, sparse factors save nothing."""

QUICK_FIT = 3e7
"""A fit stays with dense factors, which are the more accurate, while m n² is below this."""


def is_automatic(link: Link) -> bool:
    """Tell whether this is `auto`, with nothing chosen in it that would tie it to one method."""
    if not (isinstance(link, Method) and link.preset == AUTO.preset and link.scheme == AUTO.scheme):
        return False
    has_own_parts = any(link.parts.get(kind) != AUTO.parts.get(kind) for kind in {*link.parts} - SHARED_KINDS)
    return not has_own_parts and SHARED_KINDS.issuperset(dict(link.changes))


def choose(link: Link, objective: Objective, options: Options) -> list[Link]:
    """Return what is to run for a member of a chain, and then each fallback of the one before."""
    if not (isinstance(link, Method) and is_automatic(link)):
        return [link]
    methods = _methods_for(objective, options)
    if methods[0] is DENSE:
        return [link, *(_with_choices(method, link) for method in methods[1:])]
    return [_with_choices(method, link) for method in methods]


def _methods_for(objective: Objective, options: Options) -> list[Method]:
    """Neither a few secants nor a few products can stand in for a Hessian that couples its variables."""
    constraints = objective.constraints
    polytope = constraints.polytope
    dense = [DENSE] if dense_fits(polytope.n, options) else []
    if constraints.equal.size or isinstance(objective, FitObjective):
        is_sparse = is_large_problem(objective, for_sparse_scheme=True)
        if is_sparse and (not dense or _is_quicker_sparse(objective)):
            return [INTERIOR, *(dense if polytope.n <= SMALL else [])]
        return [DENSE, INTERIOR] if constraints.equal.size else [DENSE]
    if not (objective.has_gradient and is_large(polytope)):
        return [DENSE]
    if polytope.m:
        return [INTERIOR, *dense]
    return [PROJECTED, INTERIOR] if objective.has_hess or not dense else [PROJECTED, DENSE]


def _is_quicker_sparse(objective: Objective) -> bool:
    """Tell whether sparse factors of the Jacobians are quicker than dense ones."""
    constraints = objective.constraints
    n = constraints.polytope.n
    if isinstance(objective, FitObjective):
        return bool(objective.count * n * n > QUICK_FIT)
    entries = constraints.count_entries()
    has_hessians = objective.has_hess and bool(constraints.given_hessians.all())
    return entries < FULL_JACOBIAN * n * n and (has_hessians or n > 2 * FEW_VARIABLES)


def _with_choices(method: Method, chosen: Method) -> Method:
    """Return a method with the stopping test and the line search that were chosen for `auto`."""
    parts = Parts({**method.parts, "line_search": chosen.parts["line_search"]})
    return attrs.evolve(
        method, parts=parts, convergence=chosen.convergence, changes=(*method.changes, *chosen.changes)
    )


def patience(fallback: Method | None, objective: Objective) -> ConvergenceTest | None:
    """Return the test that stops one of several methods when another would do better, or None."""
    n = objective.constraints.polytope.n
    if objective.constraints.equal.size:
        return _Lasted(NONLINEAR_STEPS + n)
    if fallback is None:
        return None
    if fallback.scheme.dense:
        return _Slowed(n // 2)
    return _Lasted(NEWTON_STEPS) if objective.has_hess else _Cut(WASTED_CALLS)


@attrs.frozen
class _Lasted(ConvergenceTest):
    """Fires after so many iterations of one method."""

    converges: ClassVar[bool] = False

    iterations: int

    def fires(self, state: Iterate, memory: Memory) -> bool:
        return bool(state.nit - memory.setdefault("first", state.nit) >= self.iterations)


@attrs.frozen
class _Cut(ConvergenceTest):
    """Fires when the line search has cut many steps, as where f is steep beside its bounds.

    A barrier mends that. It does not help where whole steps are merely slow, since it has the same model.
    """

    converges: ClassVar[bool] = False

    calls: int

    def fires(self, state: Iterate, memory: Memory) -> bool:
        wasted = state.nfev - state.nit
        return bool(wasted - memory.setdefault("first", wasted) >= self.calls)


@attrs.frozen
class _Slowed(ConvergenceTest):
    """Fires when about as many iterations as the dense default would need in all have gained little."""

    converges: ClassVar[bool] = False

    span: int

    def fires(self, state: Iterate, memory: Memory) -> bool:
        values: list[float] = memory.setdefault("values", [])
        values.append(state.fun)
        if len(values) <= self.span:
            return False
        gained = values[-1 - self.span] - state.fun
        return (
            gained < PROGRESS * worth_of(state.fun, values[0] - state.fun) or len(values) > SPANS * self.span
        )
