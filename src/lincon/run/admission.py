"""Refuse a problem that a solver cannot take, and warn of input that it will not use."""

from collections.abc import Iterable, Sequence

import numpy as np

from lincon.linalg.interior.size import SMALL, is_large
from lincon.problem.evaluation.scaled import is_large_problem
from lincon.problem.fit import FitObjective
from lincon.problem.memory import dense_fits, require_dense, require_sparse, require_vectors
from lincon.problem.objective import Objective
from lincon.problem.options import Options, warn
from lincon.problem.squares import Squares
from lincon.problem.statement import Problem
from lincon.run.alternation import Link, methods_of
from lincon.run.automatic import is_automatic
from lincon.run.method import Method
from lincon.schemes import ModelDescent
from lincon.strategies import BestGiven, Differences, GaussNewton, Newton
from lincon.strategies.convergence.iterate import Iterate


def admit_size(links: Iterable[Link], problem: Problem, n: int, options: Options) -> None:
    """Raise ValueError if the problem calls for n × n factors that would not fit. Nothing is called first."""
    if dense_fits(n, options):
        return
    if n > SMALL:
        for method in methods_of(link for link in links if not is_automatic(link)):
            if method.scheme.dense:
                remedy = "Use method='auto' as it is, or compose from 'interior' or 'projected'"
                require_dense(n, options, f"{method.name!r} keeps dense n × n factors", remedy)
        has_pattern = isinstance(problem.fun, Squares) and problem.fun.sparsity is not None
        is_paired = isinstance(problem.jac, bool | np.bool_) and problem.jac
        if not (callable(problem.jac) or is_paired or has_pattern):
            cause = "a run without a gradient keeps dense n × n factors"
            require_dense(
                n, options, cause, "Pass jac, or for a fit jac_sparsity, and a sparse method can run"
            )
    require_vectors(n, options)


def admit(methods: Sequence[Method], objective: Objective, options: Options) -> None:
    """Raise ValueError if any method of the chain does not take the problem's constraints, or cannot fit."""
    constraints = objective.constraints
    if constraints.nonlinear_rows.size and not constraints.may_be_sparse:
        is_given = constraints.has_jacobians
        first = 0 if is_given else int(constraints.given_jacobians.argmin())
        culprit = constraints.labels(constraints.nonlinear_sides[first : first + 1])[0]
        cause = "keep_feasible" if is_given else f"{culprit} has no Jacobian, which"
        remedy = "Leave it out" if is_given else "Give it a sparse jac, or finite_diff_jac_sparsity"
        require_dense(constraints.polytope.n, options, f"{cause} calls for dense n × n factors", remedy)
    if is_large(constraints.polytope):
        require_sparse(constraints.polytope, options)
    is_sparse = is_large_problem(objective, for_sparse_scheme=True) or is_large(constraints.polytope)
    if not is_sparse or any(method.scheme.dense for method in methods):
        require_dense(constraints.polytope.n, options, "this problem calls for dense n × n factors", "")
    for method in methods:
        _refuse_idle_choices(method, objective)
        if not method.scheme.feasible and (
            np.isfinite(constraints.polytope.limits[~constraints.polytope.equality]).any()
            or not constraints.equal.all()
        ):
            raise ValueError(
                f"{method.title} takes equalities only, but there are inequalities or finite bounds. "
                "Use method='auto', which takes them all; without nonlinear constraints, 'luksan' and "
                "'buckley' do too."
            )
        if not method.scheme.takes_rows and constraints.polytope.m > constraints.nonlinear_rows.size:
            raise ValueError(
                f"{method.title} takes bounds alone, but there are constraints. Use method='auto'."
            )
        if constraints.nonlinear_rows.size and not method.scheme.takes_nonlinear:
            culprit = constraints.labels(constraints.nonlinear_sides[:1])[0]
            kind = "equality" if constraints.equal[0] else "inequality"
            raise ValueError(
                f"{culprit} is a nonlinear {kind}, which {method.title} does not take. Use method='auto'."
            )
    if objective.has_gradient and options.workers not in (None, 1):
        warn("The option workers has no effect: it takes plain differences in parallel, and none are needed.")
    if objective.has_gradient and constraints.has_jacobians and options.differences is not None:
        warn("The option differences has no effect, since all derivatives were given.")


def _refuse_idle_choices(method: Method, objective: Objective) -> None:
    """Raise ValueError for a part or a setting that was chosen, but that this problem's model never reads."""
    model = type(method.parts.get("model"))
    if model is Newton and method.secant_choices and objective.has_hessian:
        raise ValueError(
            f"In {method.name!r}, the model 'newton' has no use for {method.secant_choices[0]}, since hess "
            "was given. Leave out one of the two."
        )
    chosen = dict(method.changes)
    if "difference_step" in chosen and objective.has_gradient:
        raise ValueError(
            f"In {method.name!r}, difference_step has no use, since jac was given. Leave one out."
        )
    has_estimator = "gradient" in chosen and method.parts["gradient"] != Differences()
    if has_estimator and (objective.has_gradient or isinstance(objective, FitObjective)):
        reason = "jac was given" if objective.has_gradient else "a fit's residuals are differenced"
        raise ValueError(f"In {method.name!r}, the gradient estimator has no use: {reason}. Leave it out.")
    is_gauss_newton = isinstance(objective, FitObjective) and model in (BestGiven, GaussNewton)
    idle = [name for name, _ in method.changes if name in ("first_step", "growth", "damping", "rescale")]
    if is_gauss_newton and idle and isinstance(method.scheme, ModelDescent):
        raise ValueError(
            f"In {method.name!r}, the model of a fit has no use for {idle[0]}. Leave it out, or choose the "
            "model 'quasi-newton'."
        )


def warn_of_unused_hessian(objective: Objective, last: Iterate | None) -> None:
    """Warn after a run that took steps without once asking for the Hessian that it was given."""
    if objective.has_hessian and not objective.hessian_is_used and last is not None and last.nit:
        warn("hess and hessp have no effect on the steps: this method learns the curvature as it goes.")
