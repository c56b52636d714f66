"""What the solver's loop and the built-in schemes hand each other, behind the public contract."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NoReturn

import attrs

from lincon.linalg.arrays import NO_INDICES, Array, Indices
from lincon.linalg.orthogonal import reflect
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.strategies import (
    Memory,
)
from lincon.strategies.active_set.base import concentration
from lincon.strategies.update.updater import Updater


class Parts(dict[str, Any]):
    """The strategies that a scheme calls, by kind. It is not changed once it is made."""

    def __missing__(self, kind: str) -> NoReturn:
        raise ValueError(
            f"The scheme calls a strategy of the kind {kind!r}, but has none. Name one in what its "
            "method `default_parts` returns."
        )

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@attrs.frozen(kw_only=True, eq=False)
class Setup:
    """Everything that a scheme starts from.

    Attributes:
        start: A point with a finite value, and a finite gradient if the scheme uses gradients.
        working: Constraints that were active in an earlier run. They need not be tight or independent now.
        metric: A square J with `J @ J.T` near the inverse Hessian, if that run had one.
        tolerance: The user's `tol`, for schemes with a stopping rule of their own.
        counts: Tallies of events, which appear in the result.
        memory: Has a part for each kind of strategy, and lasts through restarts.
        scale_is_stated: Whether the units are the user's.
        uses_hessians: Whether the scheme is shown the Hessians that were given.
    """

    problem: ScaledProblem
    start: Point
    parts: Parts
    working: Indices = NO_INDICES
    metric: Array | None = None
    tolerance: float | None = None
    counts: Counter[str] = attrs.Factory(Counter)
    memory: Memory = attrs.Factory(Memory)
    scale_is_stated: bool = False
    uses_hessians: bool = True

    def fresh_memory(self, kind: str) -> Memory:
        """Return the memory for this kind, emptied."""
        memory = self.memory.part(kind)
        memory.clear()
        return memory

    def updater(self) -> Updater:
        """Return the update formula, with an empty memory."""
        return Updater(self.parts["update"], self.fresh_memory("update"), self.counts)

    def concentration(self) -> Callable[..., Any]:
        """Return the back end's `concentrate`, or a reflection if the scheme has no back end."""
        manager = self.parts.get("active_set")
        return reflect if manager is None else concentration(manager, self.memory.part("active_set"))


@attrs.define(eq=False)
class Step:
    """A scheme's report on one iterate. The loop trusts none of it without a check.

    Attributes:
        working: The working set, in an array that the scheme will not change.
        multipliers: Those of the working set, with `gradient = normals @ multipliers` at a solution.
        nonlinear_multipliers: Those of the rows of `problem.jacobian`, with the same sign.
        curvature: Independent columns F, with `F @ F.T` near the inverse Hessian on their span. It may be
            the scheme's live array, and is read when the run ends.
        inside: Whether constraints that are not tight have multipliers too, as in an interior method.
        settled: Whether the scheme expects no more gain of worth.
    """

    point: Point
    working: Indices
    multipliers: Array | None = None
    nonlinear_multipliers: Array | None = None
    curvature: Array | None = None
    inside: bool = False
    settled: bool = False

    @property
    def x(self) -> Array:
        """The variables. With `value`, this makes a step one of the points that a scheme may yield."""
        return self.point.x

    @property
    def value(self) -> float:
        """The objective."""
        return self.point.value
