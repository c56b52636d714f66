"""A look for each label, which it keeps from plot to plot, and which survives printing in grey."""

from collections.abc import Sequence
from typing import Any

import attrs

_DASHES: tuple[Any, ...] = (
    "-",
    *((0, dashes) for dashes in ((4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (9, 2), (2, 2.5))),
    *((0, dashes) for dashes in ((4, 1, 1, 1, 1, 1), (1, 3), (8, 1.2, 3, 1.2), (1, 1, 1, 4))),
)
_MARKERS = "os^DvPX*<>"
_HATCHES = ("", "////", "....", "||||", "xxxx", "\\\\\\\\", "oo", "++", "//", "||")

_KNOWN: dict[str, int] = {}
"""The number of each label that this process has drawn."""


@attrs.frozen
class Style:
    """Each of the first ten has a colour of the user's cycle, a dash, a marker and a hatch of its own."""

    number: int

    @property
    def colour(self) -> str:
        return f"C{self.number % 10}"

    @property
    def marker(self) -> str:
        return _MARKERS[self.number % 10]

    @property
    def hatch(self) -> str:
        return _HATCHES[self.number % 10]

    @property
    def line(self) -> dict[str, Any]:
        """The keywords of a curve."""
        dash = _DASHES[(self.number + self.number // 10) % 10]
        return {"color": self.colour, "linestyle": dash, "linewidth": 1.5}


def styles_of(labels: Sequence[str]) -> list[Style]:
    """Return a different style for each label of one plot.

    A new label gets the least used style. So two can share one only after ten labels, and if they then meet
    in a plot, the later borrows another.
    """
    numbers: dict[str, int] = {}
    for label in labels:
        if label in _KNOWN and _KNOWN[label] not in numbers.values():
            numbers[label] = _KNOWN[label]
    for label in labels:
        if label not in numbers:
            free = (number for number in range(max(10, len(labels))) if number not in numbers.values())
            numbers[label] = min(free, key=list(_KNOWN.values()).count)
            _KNOWN.setdefault(label, numbers[label])
    return [Style(numbers[label]) for label in labels]
