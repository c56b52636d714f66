"""What the solver's loop and the built-in schemes hand each other, behind the public contract."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import attrs

from lincon.linalg.arrays import Array, Indices
from lincon.linalg.metric import Frame
from lincon.linalg.orthogonal import reflect
from lincon.sampling.point import Point
from lincon.sampling.scaled import ScaledProblem
from lincon.schemes.updater import Updater
from lincon.strategies import (
    ActiveSetManager,
    ConstraintRemovalTest,
    DirectionSet,
    LineSearch,
    Memory,
    UpdateFormula,
)
from lincon.strategies.active_set.base import concentration


@attrs.frozen(kw_only=True)
class Parts:
    """The strategies that a scheme calls. Those that it has no use for are None."""

    line_search: LineSearch | None = None
    active_set: ActiveSetManager | None = None
    update: UpdateFormula | None = None
    removal_test: ConstraintRemovalTest | None = None
    directions: DirectionSet | None = None


@attrs.frozen(eq=False)
class Prior:
    """What an earlier run has learnt, in this run's variables.

    Attributes:
        working: Constraints that were active. They need not be tight or independent now.
        metric: A square J with `J @ J.T` near the inverse Hessian, if that run had one.
    """

    working: Indices
    metric: Array | None


@attrs.frozen(kw_only=True, eq=False)
class Setup:
    """Everything that a scheme starts from.

    Attributes:
        start: A point with a finite value, and a finite gradient if the scheme uses gradients.
        tolerance: The user's `tol`, for schemes with a stopping rule of their own.
        exacting: Whether the user has said when to stop, so that the scheme must go on for as long as it can.
        ftol: A gain that the user cares for, however small it is beside f.
        restarted: Whether the check has sent the scheme back.
        nearby: The changes of f beside which the check will judge a minimum of 0, if it has measured them.
        counts: Tallies of events, which appear in the result.
        memory: Has a part for each kind of strategy, and lasts through restarts.
    """

    problem: ScaledProblem
    start: Point
    parts: Parts
    prior: Prior | None = None
    tolerance: float | None = None
    exacting: bool = True
    ftol: float = math.inf
    restarted: bool = False
    nearby: float = 0.0
    counts: Counter[str] = attrs.Factory(Counter)
    memory: Memory = attrs.Factory(Memory)

    def strategy(self, kind: str) -> Any:
        """Return the strategy of this kind, which the scheme must have declared."""
        if (part := getattr(self.parts, kind)) is None:
            raise ValueError(
                f"The scheme calls a strategy of the kind {kind!r}, but has none. Name one in what its "
                "method `default_parts` returns."
            )
        return part

    def fresh_memory(self, kind: str) -> Memory:
        """Return the memory for this kind, emptied."""
        memory = self.memory.part(kind)
        memory.clear()
        return memory

    def updater(self) -> Updater:
        """Return the update formula, with an empty memory."""
        return Updater(self.strategy("update"), self.fresh_memory("update"), self.counts)

    def concentration(self) -> Callable[..., Any]:
        """Return the back end's `concentrate`, or a reflection if the scheme has no back end."""
        manager = self.parts.active_set
        return reflect if manager is None else concentration(manager, self.memory.part("active_set"))


@attrs.define(eq=False)
class Step:
    """A scheme's report on one iterate. The loop trusts none of it without a check.

    Attributes:
        working: The working set, in an array that the scheme will not change.
        multipliers: Those of the working set, with `gradient = normals @ multipliers` at a solution.
        nonlinear_multipliers: Those of the rows of `problem.jacobian`, with the same sign.
        frame: The factorised working set. It is read only if the run stops here.
        curvature: Independent columns F, with `F @ F.T` near the inverse Hessian on their span. It may be
            the scheme's live array, and is read when the run ends.
        inside: Whether constraints that are not tight have multipliers too, as in an interior method.
    """

    point: Point
    working: Indices
    multipliers: Array | None = None
    nonlinear_multipliers: Array | None = None
    frame: Frame | None = None
    curvature: Array | None = None
    inside: bool = False

    @property
    def x(self) -> Array:
        """The variables. With `value`, this makes a step one of the points that a scheme may yield."""
        return self.point.x

    @property
    def value(self) -> float:
        """The objective."""
        return self.point.value
