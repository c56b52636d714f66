"""Every combination of some strategy choices."""

import itertools
import warnings
from collections.abc import Iterable
from typing import Any

from lincon.plugins.hooks import STRATEGY_KINDS, describe_unknown
from lincon.solver.builder import IncompatibleStrategies
from lincon.solver.solver import Solver


def grid(preset: str | Solver = "auto", /, **choices: Any) -> dict[str, Solver]:
    """Build a solver for each combination of strategies, labelled for `run_study`.

    Combinations whose parts do not fit are left out, with one warning.

    Args:
        preset: The preset or solver that supplies the other parts.
        **choices: For any of `directions`, `active_set`, `removal_test`, `line_search`, `update` and
            `convergence`: a list of names or instances.

    Raises:
        IncompatibleStrategies: No combination fits.

    Examples:
        >>> list(grid("luksan", update=["bfgs", "sr1"], active_set=["qr"]))
        ['bfgs, qr', 'sr1, qr']
    """
    if not choices:
        raise ValueError('A grid needs something to vary, as in grid("luksan", update=["bfgs", "sr1"]).')
    axes = [_axis(kind, options) for kind, options in choices.items()]
    solvers, misfits = {}, {}
    for parts in itertools.product(*axes):
        label = ", ".join(map(_label, parts))
        try:
            solvers[label] = _build(preset, dict(zip(choices, parts, strict=True)))
        except IncompatibleStrategies as error:
            misfits[label] = error
    if misfits:
        reason = next(iter(misfits.values()))
        if not solvers:
            raise IncompatibleStrategies(f"No combination of the grid fits. The first: {reason}")
        message = f"Left out of the grid: {'; '.join(misfits)}. The first: {reason}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return solvers


def _axis(kind: str, options: Any) -> list[Any]:
    if kind not in STRATEGY_KINDS:
        raise ValueError(describe_unknown("kind of strategy", kind, STRATEGY_KINDS))
    parts = list(options) if isinstance(options, Iterable) and not isinstance(options, str) else [options]
    if not parts or len(set(map(_label, parts))) < len(parts):
        raise ValueError(
            f"{kind} needs one or more choices, no two with the same name or repr, not {parts!r}."
        )
    return parts


def _label(part: Any) -> str:
    return part if isinstance(part, str) else repr(part)


def _build(preset: str | Solver, parts: dict[str, Any]) -> Solver:
    builder = Solver.builder(preset)
    for kind, part in parts.items():
        builder = getattr(builder, kind)(part)
    return builder.build()
