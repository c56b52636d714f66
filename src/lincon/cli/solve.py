"""`lincon solve`."""

import argparse
from typing import Any

import attrs

from lincon import Problem, Solver
from lincon.bench import cutest, problems
from lincon.plugins.hooks import STRATEGY_KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("problem", help="a name from `lincon list problem`, FILE.py:NAME or cutest:NAME")
    parser.add_argument("--method", default="auto", metavar="PRESET", help="the preset (default: auto)")
    parser.add_argument("--no-gradient", action="store_true", help="use the objective's values only")
    parser.add_argument("--tol", type=float, help="the tolerance of the optimality check")
    parser.add_argument("--maxiter", type=int, metavar="N", help="the most iterations")
    parser.add_argument("--maxfev", type=int, metavar="N", help="the most evaluations of the objective")
    parser.add_argument("-q", "--quiet", action="store_true", help="show the result but no iterations")
    parts = parser.add_argument_group("replacing a part of the preset (`lincon list` shows the names)")
    for kind in STRATEGY_KINDS:
        parts.add_argument("--" + kind.replace("_", "-"), metavar="NAME")


def run(namespace: argparse.Namespace) -> int:
    """Solve; return 0 on success, and 1 if the run ended otherwise."""
    solver = _compose(namespace)
    source = cutest if namespace.problem.lower().startswith(cutest.PREFIX) else problems
    problem: Problem = source.load(namespace.problem)
    if namespace.no_gradient:
        problem = _without_gradient(problem)
    result = solver.solve(problem, disp=not namespace.quiet, **_given(namespace, "tol", "maxiter", "maxfev"))
    if namespace.quiet:
        print(result)
    if problem.minimum is not None:
        print(f"The known minimum of {problem.name} is {problem.minimum:.11g}.")
    return 0 if result.success else 1


def _given(namespace: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(namespace, name)) is not None}


def _compose(namespace: argparse.Namespace) -> Solver:
    builder = Solver.builder(namespace.method)
    for kind, name in _given(namespace, *STRATEGY_KINDS).items():
        builder = getattr(builder, kind)(name)
    return builder.build()


def _without_gradient(problem: Problem) -> Problem:
    if problem.jac is True:
        return attrs.evolve(problem, fun=lambda *arguments: problem.fun(*arguments)[0], jac=None)
    return attrs.evolve(problem, jac=None)
