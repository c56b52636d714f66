"""Ask the removal test."""

from lincon.schemes.contract import Task
from lincon.strategies import Releases
from lincon.strategies.base import Memory


def select_release(task: Task, releases: Releases, memory: Memory) -> int | None:
    """Return the constraint to release, if any, holding the test to its contract and counting the removal."""
    test = task.parts["removal_test"]
    chosen = test.select(releases, memory) if releases.candidates else None
    if chosen is None:
        return None
    if chosen not in releases.candidates:
        raise ValueError(f"{test!r} returned {chosen!r}. Return one of releases.candidates, or None.")
    task.counts["removals"] += 1
    return int(chosen)
