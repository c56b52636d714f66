"""Buckley's removal test."""

import attrs

from lincon.strategies.base import Memory
from lincon.strategies.removal.base import ConstraintRemovalTest, Releases


@attrs.frozen(kw_only=True)
class ProbingRemoval(ConstraintRemovalTest):
    """Release the first inequality along whose release direction values of f fall. It needs no gradient.

    A long probe can step over a shallow dip, so at a minimum on the face each inequality is tested again
    with a very short one. Right after an addition it waits for the minimum on the face or one more step,
    or the method would zigzag; the scheme's setting `safeguards=False` ends that wait. Source: Buckley
    (1976), step 2.
    """

    def select(self, releases: Releases, memory: Memory) -> int | None:
        if releases.after_addition and not releases.at_face_minimum:
            return None
        chosen = _first_that_falls(releases, careful=False)
        if chosen is None and releases.at_face_minimum:
            return _first_that_falls(releases, careful=True)
        return chosen


def _first_that_falls(releases: Releases, careful: bool) -> int | None:
    return next((candidate for candidate in releases.candidates if releases.falls(candidate, careful)), None)
