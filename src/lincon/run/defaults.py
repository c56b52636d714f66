"""Turn names into parts, and give a scheme the parts that it runs with by default."""

import inspect
from collections.abc import Mapping
from typing import Any

from lincon.plugins.hooks import STRATEGY_KINDS, describe_unknown
from lincon.plugins.registry import lookup
from lincon.run.method import BASES, Method
from lincon.schemes import Scheme
from lincon.strategies import ProjectedGradient
from lincon.strategies.convergence.progress import USUAL

DEFAULT_STOP = ProjectedGradient(USUAL, estimated=5e-6)
"""The stopping test of a scheme that names none."""


def resolve(kind: str, choice: object) -> Any:
    """Return the part that a name or an instance stands for."""
    part = lookup(kind, choice) if isinstance(choice, str) else choice
    base = BASES[kind]
    if not isinstance(part, base):
        remedy = f" Call it: {part.__name__}()." if inspect.isclass(part) and issubclass(part, base) else ""
        raise TypeError(f"{kind} takes a name or an instance of {base.__name__}, not {part!r}.{remedy}")
    return part


def implied_parts(scheme: Scheme, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Return the strategies that follow from those that were chosen."""
    return {kind: resolve(kind, choice) for kind, choice in scheme.implied_parts(chosen).items()}


def default_method(preset: str, scheme: Scheme, others: Mapping[str, Any] | None = None) -> Method:
    """Return the scheme with its default strategies, or these others."""
    choices = {"convergence": DEFAULT_STOP, **scheme.default_parts(), **(others or {})}
    if scheme.uses_gradient:
        choices.setdefault("gradient", "differences")
    for kind in choices:
        if kind not in STRATEGY_KINDS:
            raise ValueError(
                f"In the default_parts of {scheme!r}: {describe_unknown('kind', kind, STRATEGY_KINDS)}"
            )
    parts = {kind: resolve(kind, choice) for kind, choice in choices.items()}
    return Method.of(preset, {"scheme": scheme, **parts}, {})
