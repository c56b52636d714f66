"""The problem that a result came from."""

import attrs

from lincon.problem.statement import Problem


@attrs.frozen(eq=False, repr=False)
class Source:
    """Keeps the user's functions for `intervals`. A copy of a result shares it, and a pickle leaves it out.

    Attributes:
        problem: Without any derivative that the run has found wrong; None in a result that was pickled.
        absolute_sigma: Whether the residuals of a fit are known to have the variance 1.
    """

    problem: Problem | None
    absolute_sigma: bool = False

    def __repr__(self) -> str:
        return "<for intervals>"

    def __deepcopy__(self, memo: dict[int, object]) -> "Source":
        return self

    def __reduce__(self) -> tuple[type["Source"], tuple[object, ...]]:
        return type(self), (None, self.absolute_sigma)
