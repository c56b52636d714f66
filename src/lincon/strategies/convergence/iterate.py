"""One iterate, as stopping tests and users see it."""

import math

import attrs
import numpy as np

from lincon.linalg.arrays import NO_INDICES, Array, Indices
from lincon.problem.labels import Labeller, Limit

_NO_LABELS = Labeller(0, (), np.zeros(0, dtype=bool))


@attrs.frozen(eq=False)
class WorkingSets:
    """The working set now and one iterate earlier. Naming them is put off, since it is slow."""

    labels: Labeller = _NO_LABELS
    now: Indices = NO_INDICES
    before: Indices = NO_INDICES


@attrs.frozen(kw_only=True, eq=False)
class Iterate:
    """A read-only record of a run after one iteration, in the user's variables.

    Attributes:
        x: The point.
        fun: The objective there.
        jac: The gradient, or None if the method has none.
        nit: The number of iterations so far: 0 at the start.
        nfev: The number of calls of the objective so far.
        njev: The number of calls of the gradient so far.
        optimality: The relative KKT residual, or NaN if the method has no gradient.
        violation: The relative distance from the constraints, for methods whose iterates may violate them.
        step: The largest change of a variable in this iteration, relative to its size; NaN at the start.
        decrease: How much this iteration lowered the objective; NaN at the start.
        elapsed: Seconds since the run began.
        settled: Whether the constraints hold, and the method's model promises no more gain of worth.
    """

    x: Array
    fun: float
    jac: Array | None = None
    nit: int = 0
    nfev: int = 0
    njev: int = 0
    optimality: float = math.nan
    violation: float = 0.0
    step: float = math.nan
    decrease: float = math.nan
    elapsed: float = 0.0
    settled: bool = False
    _working: WorkingSets = attrs.field(default=WorkingSets(), repr=False)

    @property
    def active(self) -> tuple[Limit, ...]:
        """The constraints of the working set that hold with equality."""
        return self._working.labels(self._working.now)

    @property
    def added(self) -> tuple[Limit, ...]:
        """The constraints that have become active in this iteration."""
        return self._working.labels(np.setdiff1d(self._working.now, self._working.before))

    @property
    def released(self) -> tuple[Limit, ...]:
        """The constraints that have ceased to be active in this iteration."""
        return self._working.labels(np.setdiff1d(self._working.before, self._working.now))
