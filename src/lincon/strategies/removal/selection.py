"""Ask the removal test."""

from typing import TYPE_CHECKING

from lincon.strategies.removal.base import Releases

if TYPE_CHECKING:
    from lincon.task.task import Task


def select_release(task: "Task", releases: Releases) -> int | None:
    """Return the constraint to release, if any, holding the test to its contract and counting the removal."""
    test = task.parts["removal_test"]
    chosen = test.select(releases, task.memory_of("removal_test")) if releases.candidates else None
    if chosen is None:
        return None
    if chosen not in releases.candidates:
        raise ValueError(f"{test!r} returned {chosen!r}. Return one of releases.candidates, or None.")
    task.counts["removals"] += 1
    return int(chosen)
