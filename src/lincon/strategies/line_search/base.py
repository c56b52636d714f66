"""The contract of a line search."""

from abc import abstractmethod
from typing import ClassVar

import attrs

from lincon.strategies.base import Memory, Part
from lincon.strategies.line_search.line import Line


@attrs.frozen(kw_only=True)
class LineSearch(Part):
    """Chooses how far to go along a direction.

    A scheme halves a step at whose end the gradient is not finite. The default also limits `line.initial`
    to five times the last step, which the setting `growth=inf` turns off. Under nonlinear constraints its
    line is an exact penalty, whose `slope0` is the decrease that the tangents predict.

    Attributes:
        needs_slope: Whether it reads `line.slope0` or `line.slope`. Methods without a gradient refuse such
            a search.
        descends: Whether it returns only steps that lower the function, as far as noise lets it tell.
        minimises: Whether, if it needs no slope, it aims at the minimum on the line, as conjugate
            directions require. Set it to False if it takes the first acceptable step.
    """

    needs_slope: ClassVar[bool] = True
    descends: ClassVar[bool] = True
    minimises: ClassVar[bool] = True

    @abstractmethod
    def search(self, line: Line, memory: Memory) -> float:
        """Return a step within `[line.lower, line.upper]` at which the value is finite, or 0 to give up.

        It may evaluate within that interval only, and must end after finitely many evaluations. An infinite
        value means "too far": step back. Returning an end of the interval makes the constraint there active.

        Args:
            line: The function along the direction.
            memory: A dict that lasts for the run, for searches that look back.
        """
