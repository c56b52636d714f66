"""Problems from CUTEst, through the extra `cutest`.

The collection is by Gould, Orban and Toint. OptiProfiler ships Gratton and Toint's translation, S2MPJ.
"""

import functools
import importlib.resources
import json
import threading
from typing import Any

import attrs
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from lincon.bench.curvature import agrees_with_gradient
from lincon.bench.extras import import_extra
from lincon.linalg.arrays import Array
from lincon.plugins.hooks import describe_unknown
from lincon.problem.statement import Problem

__all__ = ["load", "names"]

PREFIX = "cutest:"
FIT = "-fit"
_KINDS = {"none": "u", "bounds": "b", "linear": "l", "equality": "n", "inequality": "n"}

_MOST_ENTRIES = 10**8
"""OptiProfiler makes a dense Hessian for each constraint. More entries would take gigabytes to test."""

# S2MPJ swaps sys.stdout during each call, which overlapping threads would never put back.
_ONE_CALLER = threading.RLock()


def names(constraints: str = "linear", *, max_n: int | None = None, max_rows: int | None = None) -> list[str]:
    """List the problems of one kind, as "cutest:NAME", in alphabetical order.

    Args:
        constraints: "none"; "bounds"; "linear", with or without bounds; "equality", for nonlinear
            equalities with or without those; or "inequality", for nonlinear inequalities with any others.
            All these have an objective. "fit" lists the systems of equations, as "cutest:NAME-fit".
        max_n: The most variables.
        max_rows: The most constraints, bounds apart; or the most residuals.
    """
    if constraints not in (kinds := [*_KINDS, "fit"]):
        raise ValueError(describe_unknown("kind of constraints", constraints, kinds))
    return sorted(
        PREFIX + row["problem_name"] + FIT * (constraints == "fit")
        for row in _index().values()
        if _is_of_kind(row, constraints)
        and (max_n is None or row["dim"] <= max_n)
        and (max_rows is None or row["mcon"] <= max_rows)
    )


def _is_of_kind(row: dict[str, Any], kind: str) -> bool:
    if kind == "fit":
        return bool(row["isfeasibility"] and row["m_eq"] and not row["m_ub"])
    curved = bool(row["m_nonlinear_ub"])
    return row["ptype"] == _KINDS[kind] and not row["isfeasibility"] and curved == (kind == "inequality")


def load(name: str) -> Problem:
    """Return a problem, at its default size, by a name such as "HS119" or "cutest:HS119".

    It has those of its Hessians that agree with differences of the gradients: a few of S2MPJ's are wrong.
    Most problems of the named sets also have a `minimum`: the local one that other solvers find from the
    standard start.

    A system of equations with "-fit" after its name, as in "BARDNE-fit", is loaded as a fit. Its residuals
    are the equations, its bounds stay, and it has a Jacobian but no Hessian.
    """
    row = _index().get(name.lower().removeprefix(PREFIX).removesuffix(FIT))
    if row is None:
        raise ValueError(
            f"CUTEst has no problem {name!r}. lincon.bench.cutest.names() lists those that lincon can take."
        )
    return _fit(row) if name.lower().endswith(FIT) else _problem(row)


def _fit(row: dict[str, Any]) -> Problem:
    name = row["problem_name"]
    if not _is_of_kind(row, "fit"):
        raise ValueError(
            f"{name} has an objective or inequalities, so it cannot be loaded as a fit. Leave out {FIT!r}, "
            'or take a name from lincon.bench.cutest.names("fit").'
        )
    source = _source(name)
    equations = _Equations(name)
    return Problem.from_residuals(
        equations.residuals,
        source.x0,
        jac=equations.jacobian,
        bounds=Bounds(source.xl, source.xu),
        name=PREFIX + name + FIT,
        minimum=_references().get(name + FIT, {}).get("minimum"),
    )


def _problem(row: dict[str, Any]) -> Problem:
    name = row["problem_name"]
    source = _source(name)
    return Problem(
        _Call(name, "fun"),
        source.x0,
        jac=_Call(name, "grad"),
        hess=_tested_hessian(name, "hess", "grad"),
        bounds=Bounds(source.xl, source.xu),
        constraints=_constraints(name, row),
        name=PREFIX + name,
        minimum=_references().get(name, {}).get("minimum"),
    )


def _constraints(name: str, row: dict[str, Any]) -> list[LinearConstraint | NonlinearConstraint]:
    source = _source(name)
    constraints: list[LinearConstraint | NonlinearConstraint] = []
    if source.beq.size:
        constraints.append(LinearConstraint(source.aeq, source.beq, source.beq))
    if source.bub.size:
        constraints.append(LinearConstraint(source.aub, -np.inf, source.bub))
    if row["m_nonlinear_eq"]:
        constraints.append(_nonlinear(name, "ceq", low=0.0))
    if row["m_nonlinear_ub"]:
        constraints.append(_nonlinear(name, "cub", low=-np.inf))
    return constraints


def _nonlinear(name: str, function: str, low: float) -> NonlinearConstraint:
    row = _index()[name.lower()]
    testable = row["mcon"] * row["dim"] ** 2 <= _MOST_ENTRIES
    hessians = _tested_hessian(name, f"h{function}", f"j{function}") if testable else None
    hess: Any = None if hessians is None else _WeightedSum(hessians)  # SciPy's stubs leave out the weights.
    return NonlinearConstraint(_Call(name, function), low, 0.0, jac=_Call(name, f"j{function}"), hess=hess)


@functools.cache
def _tested_hessian(name: str, hessian: str, gradient: str) -> "_Call | None":
    """Return the function, unless it is wrong: a study would blame the solvers that trust it."""
    source = _source(name)
    function = _Call(name, hessian)
    agrees = agrees_with_gradient(function, _Call(name, gradient), source.x0, source.xl, source.xu)
    return function if agrees else None


@attrs.frozen
class _Call:
    """One function of a problem. It holds only names, so it pickles, which OptiProfiler's closures do not."""

    problem: str
    function: str

    def __call__(self, x: Array) -> Any:
        with _ONE_CALLER:
            return getattr(_source(self.problem), self.function)(x)


@attrs.frozen
class _Equations:
    """The equalities of a problem: first the linear ones, then the others."""

    problem: str

    def residuals(self, x: Array) -> Array:
        source = _source(self.problem)
        return np.concatenate([source.aeq @ x - source.beq, _Call(self.problem, "ceq")(x)])

    def jacobian(self, x: Array) -> Array:
        curved = np.reshape(_Call(self.problem, "jceq")(x), (-1, len(x)))
        return np.vstack([_source(self.problem).aeq, curved])


@attrs.frozen
class _WeightedSum:
    """The Hessian of a constraint in SciPy's form, from those of its components."""

    hessians: _Call

    def __call__(self, x: Array, weights: Array) -> Any:
        return np.tensordot(weights, self.hessians(x), axes=1)


def _library() -> Any:
    return import_extra("optiprofiler.problem_libs.s2mpj", "cutest")


@functools.cache
def _index() -> dict[str, dict[str, Any]]:
    return {row["problem_name"].lower(): row for row in _library().s2mpj_collect_info()}


@functools.cache
def _references() -> Any:
    """Return what benchmarks/minima.py has found."""
    table = importlib.resources.files("lincon.bench") / "cutest_minima.json"
    return json.loads(table.read_bytes())["problems"]


@functools.lru_cache(maxsize=256)
def _source(name: str) -> Any:
    with _ONE_CALLER:
        return _library().s2mpj_load(name)
