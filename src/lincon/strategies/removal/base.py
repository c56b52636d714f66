"""The contract of a constraint removal test."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol

import attrs

from lincon.strategies.base import Memory, Part


class Releases(Protocol):
    """The inequalities of the working set, and two ways to ask whether f falls on leaving one.

    The release direction of a constraint leaves it at unit rate and stays on all the others.
    """

    @property
    def candidates(self) -> Sequence[int]:
        """Numbers for the inequalities that may be released now. Each keeps its number for the run."""

    @property
    def at_face_minimum(self) -> bool:
        """Whether the method can make no more progress on this face."""

    @property
    def after_addition(self) -> bool:
        """Whether the last step ended on a new constraint. A scheme without safeguards never says so."""

    def multiplier(self, candidate: int) -> float:
        """Return the slope of f along the release direction, or 0 if it is too small to have a sign.

        A method with a gradient knows it already; another pays an evaluation or two.
        """

    def length(self, candidate: int) -> float:
        """Return the length of the release direction, which is at least 1. It costs no evaluation."""

    def falls(self, candidate: int, careful: bool = False) -> bool:
        """Tell whether values of f fall along the release direction; `careful` tries very short steps."""


@attrs.frozen(kw_only=True)
class ConstraintRemovalTest(Part):
    """Decides which constraint, if any, leaves the working set.

    At a degenerate vertex, where each single release is blocked, a scheme goes down the projected gradient
    without asking. In the papers' schemes `safeguards=False` turns that off.
    """

    @abstractmethod
    def select(self, releases: Releases, memory: Memory) -> int | None:
        """Return one of `releases.candidates`, or None to keep them all.

        It is called before each iteration, and again after each release until it returns None. It must
        release only a constraint along which f falls. At a minimum on the face it must release one if f
        clearly falls along any, or the run stalls there.

        Args:
            releases: The candidates, of which there is at least one.
            memory: A dict that lasts for the run.
        """
