"""The rules for strategies of every kind."""

import inspect
import pickle
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from lincon.compose.builder import IncompatibleStrategies
from lincon.compose.solver import Solver
from lincon.linalg.arrays import Array
from lincon.problem.statement import Problem
from lincon.schemes import Scheme
from lincon.strategies import ConvergenceTest, Globalisation, GradientEstimator, HessianModel, Subproblem
from lincon.strategies.settings import settings_of
from lincon.testing.hosting import INTERIOR_KINDS, by_values, solve_quietly
from lincon.testing.kinds import kind_of
from lincon.testing.rules import Breach, require, rule

_SOLUTION = np.array([1.0, 0.0, 2.0, 0.5, 1.5])
_HESSIAN = np.eye(5) + 0.5 * np.diag(np.arange(5.0)) + 0.25
_EQUALITY = np.ones(5)
_ROW = np.array([1.0, 0.0, -1.0, 1.0, 0.0])


@rule("Settings are fields of a class marked @attrs.frozen, so that results show them and copies keep them.")
def has_frozen_settings(strategy: Any) -> None:
    own = type(strategy)
    fields = {*attrs.fields_dict(own), *getattr(own, "__dataclass_fields__", ())}
    declared = [item for base in own.__mro__ for item in inspect.get_annotations(base).items()]
    loose = [
        name for name, annotation in declared if "ClassVar" not in str(annotation) and name not in fields
    ]
    loose += [name for name in getattr(strategy, "__dict__", {}) if name not in fields]
    require(not loose, f"These are no fields: {', '.join(loose)}. Mark {own.__name__} itself.")


@rule("The same calls give the same answers: state belongs in `memory`, and randomness needs a fixed seed.")
def repeats_exactly(strategy: Any) -> None:
    transcript = kind_of(strategy).transcript
    before = repr(strategy)
    require(_same(transcript(strategy), transcript(strategy)), "A second run answered differently.")
    require(repr(strategy) == before, f"Running it changed its settings, which were {before}.")


@rule("A strategy survives pickling, so that studies can send it to other processes.")
def survives_pickling(strategy: Any) -> None:
    try:
        copy = pickle.loads(pickle.dumps(strategy))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise Breach(f"{error}. Define its class, and any function in it, at the top of a module.") from None
    require(_describe(copy) == _describe(strategy), f"It came back as {copy!r}.")


@rule(
    "A solver built with it finds the minimum of a small convex problem in 100 iterations.",
    when=lambda strategy: not isinstance(strategy, ConvergenceTest | Scheme),
)
def solves_a_problem(strategy: Any) -> None:
    hosts = list(_hosts(strategy))
    require(hosts, "No built-in preset accepts it.")
    for preset, solver in hosts:
        # Given long enough, the solver's own restarts would make up for any strategy.
        problem = _planted(inequalities=preset != "karabalis-2")
        if isinstance(strategy, GradientEstimator):
            problem = by_values(problem)
        result = solve_quietly(solver, problem, maxiter=100)
        error = np.abs(result.x - _SOLUTION).max()
        require(error <= 1e-3, f"In {preset!r} the run ended {error:.1e} away: {result.message}")


def _hosts(strategy: Any) -> Iterator[tuple[str, Solver]]:
    """Yield the solvers that accept the strategy, from one preset of each family."""
    is_the_defaults = isinstance(strategy, HessianModel | Subproblem | Globalisation | GradientEstimator)
    presets = ["auto"] if is_the_defaults else ["luksan", "buckley", "karabalis-2"]
    for preset in ["interior"] if kind_of(strategy).name in INTERIOR_KINDS else presets:
        try:
            yield preset, getattr(Solver.builder(preset), kind_of(strategy).name)(strategy).build()
        except IncompatibleStrategies:
            continue


def _planted(*, inequalities: bool) -> Problem:
    """Make a problem whose start is on other faces than its solution, so that constraints enter and leave."""
    # The gradient at the solution is a combination of the active normals with positive weights.
    tilt = _EQUALITY + inequalities * (_ROW + np.eye(5)[1])
    rows = [LinearConstraint(_EQUALITY, 5.0, 5.0)]
    if not inequalities:
        return Problem(_value, _SOLUTION[::-1], args=(tilt,), jac=_gradient, constraints=rows)
    rows.append(LinearConstraint(_ROW, lb=_ROW @ _SOLUTION))
    start = [2.0, 3.0, 0.0, 0.0, 0.0]
    return Problem(
        _value,
        start,
        args=(tilt,),
        jac=_gradient,
        hess=_hessian,
        bounds=Bounds(0.0, np.inf),
        constraints=rows,
    )


def _value(x: Array, tilt: Array) -> float:
    offset = x - _SOLUTION
    return float((tilt + 0.5 * _HESSIAN @ offset + 0.05 * offset**3) @ offset)


def _gradient(x: Array, tilt: Array) -> Array:
    offset = x - _SOLUTION
    return np.asarray(tilt + _HESSIAN @ offset + 0.2 * offset**3)


def _hessian(x: Array, tilt: Array) -> Array:
    return np.asarray(_HESSIAN + np.diag(0.6 * (x - _SOLUTION) ** 2))


def _same(first: list[Any], second: list[Any]) -> bool:
    try:
        np.testing.assert_equal(first, second)
    except AssertionError:
        return False
    return True


def _describe(strategy: Any) -> tuple[type, list[str]]:
    """Summarise the settings, leaving out those whose text is a mere address."""
    texts = [repr(value) for value in settings_of(strategy).values()]
    return type(strategy), [text for text in texts if " at 0x" not in text]


COMMON_CHECKS = (has_frozen_settings, repeats_exactly, survives_pickling, solves_a_problem)
