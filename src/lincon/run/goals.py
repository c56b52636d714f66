"""SciPy's `ftol` and `gtol`, in the user's units: when they stop a method, and what they concede."""

import math

import attrs

from lincon.check.tolerance import SHARE, worth_of
from lincon.linalg.arrays import peak, squared
from lincon.problem.evaluation.start import FEASIBLE
from lincon.run.state import RunState
from lincon.strategies import ConvergenceTest, Memory
from lincon.strategies.convergence.iterate import Iterate

STRICTER = 0.01
"""The factor on both goals each time that the check finds more to gain than they concede."""

LAST_STEP = 0.1
"""The share of `ftol` that the last step may gain. After one that gains more, more is usually left."""


@attrs.frozen(repr=False)
class _Met(ConvergenceTest):
    """Stands for an option among the tests that have fired."""

    option: str

    def fires(self, state: Iterate, memory: Memory) -> bool:
        return True

    def __repr__(self) -> str:
        return self.option


class Goals:
    """The two options in one run. As in SciPy, a method stops when either is met.

    `ftol` is absolute, as in SLSQP; that also meets L-BFGS-B's, which is relative to `max(|f|, 1)`. Neither
    counts for more than that share of the run's drop, or a default would end a tiny objective at its start.

    Attributes:
        met: Whether one of them has stopped the method at the last iterate.
    """

    def __init__(self, state: RunState) -> None:
        options = state.options
        self._state = state
        self._ftol = options.ftol
        self._gtol = options.gtol
        self._alone = options.tol is None
        self._strictness = 1.0
        self.met = False

    def amend(self, tests: list[ConvergenceTest], iterate: Iterate) -> list[ConvergenceTest]:
        """Add a goal that is met to the tests that fired; or overrule those, if the goals ask for more."""
        self.met = False
        if self._ftol is None and self._gtol is None:
            return tests
        reference = self._strictness * self._reference(iterate)
        met: list[ConvergenceTest] = []
        if self._ftol is not None and 0.0 < abs(iterate.decrease) <= LAST_STEP * self._ftol * reference:
            met.append(_Met("ftol"))
        if self._gtol is not None and self._slope() <= self._gtol * reference:
            met.append(_Met("gtol"))
        if met and iterate.violation <= FEASIBLE:
            self.met = True
            return [*tests, *met]
        return [test for test in tests if not (test.converges and self._ask_for_more(iterate))]

    def _promised(self, iterate: Iterate) -> float:
        """Return the gain that the method's model expects; or, if it shows none, that of the last step."""
        curvature = self._state.current.report.curvature
        residual = self._state.current.residual
        if residual is None or curvature is None:
            return abs(iterate.decrease)
        return 0.5 * squared(residual.vector @ curvature)

    def conceded(self) -> float:
        """Return the gain that the user does not care for at the last iterate."""
        conceded = self._ftol or 0.0
        if self._gtol is not None and self._slope() <= self._gtol:
            conceded = max(conceded, self._gtol)
        return conceded * self._reference(self._state.current.iterate) / 4.0

    def tighten(self) -> None:
        """Note that the method starts again, so that it is not stopped again at once."""
        if self.met:
            self._strictness *= STRICTER

    def _ask_for_more(self, iterate: Iterate) -> bool:
        worth = worth_of(iterate.fun, self._state.evidence.drop(iterate.fun))
        by_value = self._ftol is None or (
            self._ftol < SHARE * worth and not self._promised(iterate) <= STRICTER * self._ftol
        )
        by_slope = self._gtol is None or self._gtol < self._slope() < math.inf
        return self._alone and by_value and by_slope

    def _reference(self, iterate: Iterate) -> float:
        return min(self._state.evidence.drop(iterate.fun), 1.0)

    def _slope(self) -> float:
        """Return the largest entry of the KKT residual in the user's units, or inf if it is not known."""
        residual = self._state.current.residual
        return math.inf if residual is None else peak(residual.vector / residual.point.problem.scale)
