"""Ask the removal test."""

from lincon.strategies import Releases
from lincon.strategies.base import Memory
from lincon.task.setup import Setup


def select_release(setup: Setup, releases: Releases, memory: Memory) -> int | None:
    """Return the constraint to release, if any, holding the test to its contract and counting the removal."""
    test = setup.parts["removal_test"]
    chosen = test.select(releases, memory) if releases.candidates else None
    if chosen is None:
        return None
    if chosen not in releases.candidates:
        raise ValueError(f"{test!r} returned {chosen!r}. Return one of releases.candidates, or None.")
    setup.counts["removals"] += 1
    return int(chosen)
