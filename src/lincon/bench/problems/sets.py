"""Names that stand for several problems."""

import difflib
from collections.abc import Callable
from functools import partial

from scipy.optimize import LinearConstraint

from lincon.bench import cutest
from lincon.bench.problems.catalogue import LUKSAN_ROWS
from lincon.bench.problems.loading import load, names
from lincon.plugins.hooks import describe_unknown
from lincon.plugins.registry import BUILT_IN, entries
from lincon.problem.squares import Squares
from lincon.problem.statement import Problem

SMALL = {"max_n": 25, "max_rows": 300}


def _built_in(kind: str) -> list[str]:
    found = [entry.name for entry in entries("problem") if entry.origin == BUILT_IN]
    return [name for name in found if _kind(load(name)) == kind]


def _kind(problem: Problem) -> str:
    if isinstance(problem.fun, Squares):
        return "fits"
    linear = all(isinstance(given, LinearConstraint) for given in problem.constraints)
    return "linear" if linear else "nonlinear"


SETS: dict[str, Callable[[], list[str]]] = {
    "all": names,
    **{kind: partial(_built_in, kind) for kind in ("linear", "nonlinear", "fits")},
    "luksan-rows": lambda: list(LUKSAN_ROWS),
    "cutest-small-unconstrained": partial(cutest.names, "none", **SMALL),
    "cutest-small-bounds": partial(cutest.names, "bounds", **SMALL),
    "cutest-small-linear": partial(cutest.names, "linear", **SMALL),
    "cutest-small-equality": partial(cutest.names, "equality", **SMALL),
    "cutest-small-inequality": partial(cutest.names, "inequality", **SMALL),
    "cutest-small-fits": partial(cutest.names, "fit", **SMALL),
}


def members(source: object) -> list[str] | None:
    """Return the problems of the set that this names, if it does. A plugin's problem keeps its name."""
    if not isinstance(source, str) or ":" in source or (name := source.lower()) in names():
        return None
    if name in SETS:
        return SETS[name]()
    if set(difflib.get_close_matches(name, [*SETS, *names()], 1)) & set(SETS):
        raise ValueError(describe_unknown("set of problems", source, SETS))
    return None
