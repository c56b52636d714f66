"""Tell whether a problem is still the one that a file's runs were made on, by the values that they stored.

Data can lie anywhere: in `args`, a closure, a global or a file. Only what the functions return shows it all.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from lincon.bench.studies.records import Record
from lincon.bench.studies.subject import Subject
from lincon.linalg.arrays import Array

_AGREEMENT = 1e-6
"""Values this near, in relative terms, are the same: another machine may round in single precision."""

_CANCELLED = 1e-10

_DECIMALS = 10
"""pandas keeps so many when it rewrites a file."""

_NUDGES = (1e-12, 1e-9, 1e-6)
"""Relative moves that stir a function's rounding. The coarser serve if it ignores the finer."""

_REPEATS = 30
_MARGIN = 2.0
"""A stored value may lie beyond the repeats by this multiple of their range: about 10σ of normal noise."""


@attrs.frozen(eq=False)
class Witness:
    """What a function returned at a point when a run was made, with NaN for what was not measured."""

    description: str
    function: Callable[[Array], Any]
    x: Array
    stored: Array
    negligible: float = 0.0
    """A difference that does not count, however small the values are."""


def witnesses(subject: Subject, runs: list[Record]) -> list[Witness]:
    """Return some of the values that the runs on one problem stored.

    One point is not enough: a start may be infeasible, or blind to the data, as a slope of 0 is to abscissas.
    The first and the last run both speak, since a file may have been joined from two.
    """
    found: dict[tuple[bytes, bytes], Witness] = {}
    for read in (_at_start, _at_probe, _at_answer):
        for ordered in (runs, runs[::-1]):
            offered = (witness for run in ordered for witness in read(subject, run))
            if (witness := next(offered, None)) is not None:
                found.setdefault((witness.x.tobytes(), witness.stored.tobytes()), witness)
    return list(found.values())


def _at_start(subject: Subject, run: Record) -> Iterator[Witness]:
    if run["start_value"] is not None:
        start = subject.projected_start(run["start"])
        yield Witness("the objective at the start", subject.value, start, np.array([run["start_value"]]))


def _at_probe(subject: Subject, run: Record) -> Iterator[Witness]:
    if run.get("probe_values") is None:
        return
    stored = np.array(run["probe_values"], dtype=float)
    if np.isfinite(stored).any():
        x = np.array(run["probe_x"], dtype=float)
        yield Witness("the objective or a constraint near the start", subject.values, x, stored)


def _at_answer(subject: Subject, run: Record) -> Iterator[Witness]:
    if run["fun"] is not None and run["x"] is not None:
        description = f"the objective where {run['solver']!r} ended"
        # A minimum near 0 may be nothing but the rounding of terms as large as those at the start.
        negligible = _CANCELLED * min(1.0, abs(run["start_value"] or 1.0))
        x = np.array(run["x"], dtype=float)
        yield Witness(description, subject.value, x, np.array([run["fun"]]), negligible)


def contradiction(subject: Subject, witness: Witness) -> str | None:
    """Say how the problem differs from a stored value, beyond noise and rounding; None if it does not."""
    stored = witness.stored
    allowed = _AGREEMENT * np.abs(stored) + _lost_decimals(stored) + witness.negligible
    first = least = most = _measure(subject, witness, witness.x)
    wrong = np.isfinite(stored) & ~(np.abs(first - stored) <= allowed)
    # Repeats at points a rounding error away show both the function's noise and its rounding.
    random = np.random.default_rng(0)
    for nudge in _NUDGES:
        reach = nudge * np.abs(witness.x) + _lost_decimals(witness.x)
        for _ in range(_REPEATS):
            if not wrong.any():
                return None
            values = _measure(subject, witness, witness.x + reach * random.uniform(-1.0, 1.0, reach.size))
            least = np.fmin(least, values)
            most = np.fmax(most, values)
            margin = allowed + _MARGIN * (most - least)
            wrong &= ~((least - margin <= stored) & (stored <= most + margin))
        if (changed := np.flatnonzero(wrong & (least < most))).size:
            break
    else:
        changed = np.flatnonzero(wrong)
    if not changed.size:
        return None
    was = stored[changed[0]]
    now = first[changed[0]]
    return f"{witness.description} was {was:.9g}, and " + (
        "now fails" if math.isnan(now) else f"is now {now:.9g}"
    )


def _lost_decimals(numbers: Array) -> Array:
    """Return the most that each number can have lost, if it looks as if it had been rounded."""
    rounded = [round(number, _DECIMALS) == number for number in numbers.tolist()]
    return np.where(rounded, 10.0**-_DECIMALS, 0.0)


def _measure(subject: Subject, witness: Witness, x: Array) -> Array:
    """Return NaN for whatever is not a finite value in the stored shape."""
    try:
        values = np.reshape(witness.function(subject.admitted(x)), witness.stored.shape)
    except Exception:
        return np.full(witness.stored.shape, math.nan)
    return np.where(np.isfinite(values), values, math.nan)
