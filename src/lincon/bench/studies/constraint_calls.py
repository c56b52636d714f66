"""Give a solver a problem's constraints with their functions watched."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from scipy.optimize import BFGS, NonlinearConstraint

Notify: TypeAlias = Callable[[Any], None]


def watched(constraints: Any, notify: Notify, notify_hessian: Notify | None) -> Any:
    """Return the constraints in the same form, with each function reporting its point at each call.

    Without `notify_hessian`, their Hessians are withheld.
    """
    if isinstance(constraints, Mapping):
        return {
            key: _watch(item, notify) if key in ("fun", "jac") else item for key, item in constraints.items()
        }
    if isinstance(constraints, NonlinearConstraint):
        twin: Any = copy.copy(constraints)
        twin.fun = _watch(constraints.fun, notify)
        twin.jac = _watch(constraints.jac, notify)
        if callable(constraints.hess):
            twin.hess = BFGS() if notify_hessian is None else _watch(constraints.hess, notify_hessian)
        return twin
    if isinstance(constraints, Iterable):
        items = [watched(item, notify, notify_hessian) for item in constraints]
        return tuple(items) if isinstance(constraints, tuple) else items
    return constraints


def _watch(function: Any, notify: Notify) -> Any:
    def call(x: Any, *arguments: Any) -> Any:
        notify(x)
        return function(x, *arguments)

    return call if callable(function) else function
