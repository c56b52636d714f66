"""Every combination of some choices of parts and settings."""

import difflib
import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from lincon.bench.studies.members import MEMBER, WHEN, with_members_changed
from lincon.compose.builder import IncompatibleStrategies
from lincon.compose.choices import compose, read_part
from lincon.compose.solver import Solver, as_solver
from lincon.plugins.hooks import PART_KINDS, describe_unknown


def grid(preset: str | Solver = "auto", /, **choices: Any) -> dict[str, Solver]:
    """Build a solver for each combination of parts and settings, labelled for `run_study`.

    Combinations whose parts do not fit are left out, with one warning.

    Args:
        preset: The preset or solver that supplies the other parts.
        **choices: For a kind of part, such as `scheme`, `model`, `globalisation` or `update`: a list of
            names, of instances, or of texts such as "backtracking(shrink=0.3)". For a setting of the
            scheme, such as `damping`: a list of values. For `member1`, `member2` and so on of a chain or an
            alternation: a dict of those, in which `when` is the condition that ends the member's turn.

    Raises:
        IncompatibleStrategies: No combination fits.

    Examples:
        >>> list(grid("luksan", update=["bfgs", "sr1"], active_set=["qr"]))
        ['bfgs, qr', 'sr1, qr']
        >>> list(grid(damping=[0, 0.2], rescale=False))
        ['damping=0, rescale=False', 'damping=0.2, rescale=False']
        >>> list(grid(Solver.builder("buckley").build().then("auto"), member2={"update": ["bfgs", "sr1"]}))
        ['member2.update=bfgs', 'member2.update=sr1']
    """
    pairs = list(_flattened(choices))
    choices = dict(pairs)
    if len(choices) < len(pairs):
        raise ValueError("A member's part or setting is given twice. Give it once.")
    if not choices:
        raise ValueError('A grid needs something to vary, as in grid("luksan", update=["bfgs", "sr1"]).')
    axes = [_axis(kind, options) for kind, options in choices.items()]
    solvers = {}
    misfits = {}
    for parts in itertools.product(*axes):
        label = ", ".join(map(_label, choices, parts))
        try:
            chosen = {key: _read(key, part) for key, part in zip(choices, parts, strict=True)}
            solvers[label] = with_members_changed(as_solver(preset), chosen, _build)
        except IncompatibleStrategies as error:
            misfits[label] = error
    if misfits:
        reason = next(iter(misfits.values()))
        if not solvers:
            raise IncompatibleStrategies(f"No combination of the grid fits. The first: {reason}")
        message = f"Left out of the grid: {'; '.join(misfits)}. The first: {reason}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return solvers


def kind_named(key: str) -> str | None:
    """Return the kind of part that a key of a grid chooses; None for a setting."""
    name = key.rpartition(".")[2]
    if name == WHEN:
        return "convergence"
    return name if name in PART_KINDS else None


def _flattened(choices: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, options in choices.items():
        if not MEMBER.fullmatch(key):
            yield key, options
        elif isinstance(options, Mapping) and options:
            yield from ((f"{key}.{name}", each) for name, each in options.items())
        else:
            raise ValueError(f'{key} takes a dict, such as {{"update": ["bfgs", "sr1"]}}, not {options!r}.')


def _read(key: str, choice: Any) -> Any:
    kind = kind_named(key)
    if kind is None or not isinstance(choice, str):
        return choice
    return None if key.endswith(WHEN) and choice.lower() == "none" else read_part(kind, choice)


def _axis(key: str, options: Any) -> list[Any]:
    parts = list(options) if isinstance(options, Iterable) and not isinstance(options, str) else [options]
    if not parts or len({_label(key, part) for part in parts}) < len(parts):
        raise ValueError(
            f"{key} needs one or more choices, no two with the same name or repr, not {parts!r}."
        )
    return parts


def _label(key: str, choice: Any) -> str:
    if key not in PART_KINDS:
        return f"{key}={choice}"
    return choice if isinstance(choice, str) else repr(choice)


def _build(solver: Solver, choices: dict[str, Any]) -> Solver:
    try:
        return compose(solver, choices)
    except ValueError as error:
        # The builder takes a misspelt kind for a setting.
        slips = [
            key
            for key in choices
            if key not in PART_KINDS and difflib.get_close_matches(key, PART_KINDS, cutoff=0.8)
        ]
        if slips and not isinstance(error, IncompatibleStrategies):
            raise ValueError(f"{describe_unknown('kind', slips[0], PART_KINDS)} {error}") from None
        raise
