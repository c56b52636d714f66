"""`lincon solve`."""

import argparse
from typing import Any

import attrs

from lincon import Problem, Solver
from lincon.bench import cutest, problems
from lincon.compose import choices
from lincon.plugins.hooks import PART_KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("problem", help="a name from `lincon list problem`, FILE.py:NAME or cutest:NAME")
    parser.add_argument(
        "--method",
        default="auto",
        metavar="SOLVER",
        help="a preset (default: auto), 'PRESET(setting=value)', FILE.json or FILE.py:NAME",
    )
    parser.add_argument(
        "--classes",
        action="append",
        default=[],
        metavar="FILE.py",
        help="where the unregistered classes of FILE.json are",
    )
    parser.add_argument(
        "--seed", type=int, metavar="N", help="the seed of strategies that draw random numbers"
    )
    parser.add_argument("--no-gradient", action="store_true", help="use the objective's values only")
    parser.add_argument("--tol", type=float, help="the tolerance of the optimality check")
    parser.add_argument("--maxiter", type=int, metavar="N", help="the most iterations")
    parser.add_argument("--maxfev", type=int, metavar="N", help="the most evaluations of the objective")
    parser.add_argument("-q", "--quiet", action="store_true", help="show the result but no iterations")
    parts = parser.add_argument_group(
        "replacing a part of the solver",
        "PART is a name from `lincon list` or FILE.py:NAME, with any settings: 'backtracking(shrink=0.3)'",
    )
    for kind in PART_KINDS:
        parts.add_argument("--" + kind.replace("_", "-"), metavar="PART")


def run(namespace: argparse.Namespace) -> int:
    """Solve; return 0 on success, and 1 if the run ended otherwise."""
    solver = _compose(namespace)
    source = cutest if namespace.problem.lower().startswith(cutest.PREFIX) else problems
    problem: Problem = source.load(namespace.problem)
    if namespace.no_gradient:
        problem = _without_gradient(problem)
    result = solver.solve(
        problem, disp=not namespace.quiet, **_given(namespace, "tol", "maxiter", "maxfev", "seed")
    )
    if namespace.quiet:
        print(result)
    if problem.minimum is not None:
        print(f"The known minimum of {problem.name} is {problem.minimum:.11g}.")
    return 0 if result.success else 1


def _given(namespace: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(namespace, name) for name in names if getattr(namespace, name) is not None}


def _compose(namespace: argparse.Namespace) -> Solver:
    classes = [cls for path in namespace.classes for cls in choices.classes_in(path)]
    parts = {kind: choices.read_part(kind, text) for kind, text in _given(namespace, *PART_KINDS).items()}
    solver = choices.read_solver(namespace.method, classes)
    return choices.compose(solver, parts) if parts else solver


def _without_gradient(problem: Problem) -> Problem:
    if problem.jac is True:
        return attrs.evolve(problem, fun=lambda *arguments: problem.fun(*arguments)[0], jac=None)
    return attrs.evolve(problem, jac=None)
