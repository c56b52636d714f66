"""NLopt's local methods."""

import contextlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from lincon.bench.extras import import_extra
from lincon.bench.studies.peers.functions import Functions, Guard, Rows
from lincon.linalg.arrays import Array, Mask

METHODS = {
    "nlopt-slsqp": "LD_SLSQP",
    "nlopt-mma": "LD_MMA",
    "nlopt-ccsaq": "LD_CCSAQ",
    "nlopt-lbfgs": "LD_LBFGS",
    "nlopt-tnewton": "LD_TNEWTON_PRECOND_RESTART",
    "nlopt-var1": "LD_VAR1",
    "nlopt-var2": "LD_VAR2",
    "nlopt-auglag": "LD_AUGLAG",
    "nlopt-cobyla": "LN_COBYLA",
    "nlopt-bobyqa": "LN_BOBYQA",
    "nlopt-newuoa": "LN_NEWUOA",
    "nlopt-praxis": "LN_PRAXIS",
    "nlopt-neldermead": "LN_NELDERMEAD",
    "nlopt-sbplx": "LN_SBPLX",
}
"""A study's name for each method, and NLopt's own. Those that begin with LD use derivatives."""

_TAKE_EQUALITIES = ("LD_SLSQP", "LD_AUGLAG", "LN_COBYLA")
_TAKE_INEQUALITIES = (*_TAKE_EQUALITIES, "LD_MMA", "LD_CCSAQ")

# NLopt has no stopping test unless it is given one.
_STEP_TOLERANCE = 1e-10
_VALUE_TOLERANCE = 1e-14
_FEASIBILITY = 1e-8


def nlopt(
    fun: Any, x0: Array, jac: Any = None, bounds: Any = None, constraints: Any = (), *, algorithm: str
) -> SimpleNamespace:
    """Solve with the algorithm of this name. NLopt reports no iterations."""
    library = import_extra("nlopt", "peers")
    functions = Functions(fun, x0, jac, bounds, constraints)
    _require_support(algorithm, functions)
    library.srand(0)  # PRAXIS draws random numbers.
    solver = library.opt(getattr(library, algorithm), x0.size)
    guard = Guard()
    last = functions.start

    def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            value = guard.call(function, *arguments)
            if guard.error is not None:
                solver.force_stop()
            return value

        return call

    def objective(x: Array, gradient: Array) -> float:
        nonlocal last
        last = x.copy()
        value = functions.value(x)
        if gradient.size:
            gradient[:] = functions.gradient(x)
        return value

    solver.set_min_objective(guarded(objective))
    solver.set_lower_bounds(functions.lower)
    solver.set_upper_bounds(functions.upper)
    solver.set_xtol_rel(_STEP_TOLERANCE)
    solver.set_ftol_rel(_VALUE_TOLERANCE)
    for rows in functions.constraints:
        equal = rows.low == rows.high
        for add, chosen, limits, sign in (
            (solver.add_equality_mconstraint, equal, rows.high, 1.0),
            (solver.add_inequality_mconstraint, ~equal & np.isfinite(rows.high), rows.high, 1.0),
            (solver.add_inequality_mconstraint, ~equal & np.isfinite(rows.low), rows.low, -1.0),
        ):
            if chosen.any():
                add(guarded(_excess(rows, chosen, limits, sign)), np.full(chosen.sum(), _FEASIBILITY))
    # NLopt raises for each negative status, as when rounding stops it, and then returns no point.
    with guard, contextlib.suppress(Exception):
        last = solver.optimize(functions.start)
    status = solver.last_optimize_result()
    return SimpleNamespace(x=last, success=status > 0, message=f"NLopt's status is {status}.")


def _excess(rows: Rows, chosen: Mask, limits: Array, sign: float) -> Callable[[Array, Array, Array], None]:
    """Return NLopt's function for one side of some rows. It is positive where they are violated."""

    def fill(excess: Array, x: Array, jacobian: Array) -> None:
        excess[:] = sign * (rows.values(x)[chosen] - limits[chosen])
        if jacobian.size:
            jacobian[:] = sign * rows.jacobian(x)[chosen]

    return fill


def _require_support(algorithm: str, functions: Functions) -> None:
    """NLopt's own refusal gives no reason, and NEWUOA would ignore the bounds."""
    has_equalities = any((rows.low == rows.high).any() for rows in functions.constraints)
    has_limits = any(np.isfinite([rows.low, rows.high]).any() for rows in functions.constraints)
    if has_equalities and algorithm not in _TAKE_EQUALITIES:
        refused = "equalities"
    elif has_limits and algorithm not in _TAKE_INEQUALITIES:
        refused = "constraints"
    elif algorithm == "LN_NEWUOA" and np.isfinite([functions.lower, functions.upper]).any():
        refused = "bounds"
    else:
        return
    raise ValueError(
        f'NLopt\'s {algorithm} takes no {refused}. Compare with "nlopt-slsqp" or "nlopt-cobyla".'
    )
