"""Callbacks and printing. They watch a run and never steer it."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import OptimizeResult

from lincon.result.result import list_limits
from lincon.strategies.convergence.iterate import Iterate

_HEADER = f"{'nit':>5} {'nfev':>6} {'fun':>20} {'optimality':>10}{{}} {'step':>8} {'active':>6}  changes"


Details: TypeAlias = Callable[[], dict[str, Any]]

Notify: TypeAlias = Callable[[Iterate, Details], object]
"""Shows a callback an iterate, given a function for further fields. It may raise StopIteration."""


def adapt_callback(callback: Callable[..., Any]) -> Notify:
    """Call a callback in whichever of SciPy's forms it is written."""
    if not callable(callback):
        raise TypeError(f"callback is {callback!r}, which cannot be called. Pass a function or None.")
    if takes_result(callback):
        return partial(_call_by_keyword, callback)
    required = [
        p for p in _parameters(callback) if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]
    if len(required) == 2:
        return partial(_call_like_trust_constr, callback)
    return lambda state, _: callback(state.x.copy())


def takes_result(callback: Callable[..., Any]) -> bool:
    """Tell whether a callback asks for an `intermediate_result`."""
    return [parameter.name for parameter in _parameters(callback)] == ["intermediate_result"]


def _parameters(callback: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(callback).parameters.values())
    except (TypeError, ValueError):  # some built-in functions have no signature
        return []


def _call_by_keyword(callback: Callable[..., Any], state: Iterate, details: Details) -> None:
    # Of SciPy's methods only trust-constr reads the answer, so any but True may be an accident.
    answer = callback(intermediate_result=_intermediate(state, details()))
    if isinstance(answer, bool | np.bool_) and answer:
        raise StopIteration


def _call_like_trust_constr(callback: Callable[..., Any], state: Iterate, details: Details) -> None:
    if callback(state.x.copy(), _intermediate(state, details())):
        raise StopIteration


def _intermediate(state: Iterate, details: dict[str, Any]) -> OptimizeResult:
    result = OptimizeResult()
    result.update(
        x=state.x.copy(),
        fun=np.float64(state.fun),
        **{name: getattr(state, name) for name in ("nit", "nfev", "njev", "optimality")},
        **details,
        grad=np.full(state.x.size, np.nan) if state.jac is None else state.jac.copy(),
        niter=state.nit,
        execution_time=state.elapsed,
    )
    return result


def print_row(state: Iterate, may_violate: bool) -> None:
    """Print one line of the iteration table, under its header at the start."""
    if state.nit == 0:
        print(_HEADER.format(f" {'violation':>9}" if may_violate else ""))
    changes = [
        f"{sign} {list_limits(limits, 2)}"
        for sign, limits in (("+", state.added), ("-", state.released))
        if limits
    ]
    violation = f" {_figure(state.violation):>9}" if may_violate else ""
    measures = f"{_figure(state.optimality):>10}{violation} {_figure(state.step):>8} {len(state.active):>6}"
    print(
        f"{state.nit:>5} {state.nfev:>6} {state.fun:>20.12g} {measures}  {'  '.join(changes)}".rstrip(),
        flush=True,
    )


def _figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.1e}"
