"""Powell's two procedures."""

import attrs

from lincon.strategies.base import Memory
from lincon.strategies.directions.base import DirectionSet, Renewal, Sweep
from lincon.strategies.directions.columns import exchanged


@attrs.frozen(kw_only=True)
class PowellFirst(DirectionSet):
    """Powell's first procedure: the displacement always replaces the oldest direction.

    It minimises a convex quadratic in p iterations, unless a step along the first direction is zero. Then
    the directions become dependent, and it sticks. Source: Zangwill (1967), with the counter-example.
    """

    def renew(self, sweep: Sweep, memory: Memory) -> Renewal:
        sweep.search(sweep.displacement)
        conjugate = min(sweep.conjugate + 1, sweep.steps.size)
        return Renewal(exchanged(sweep.directions, 0, sweep.displacement), conjugate=conjugate)


@attrs.frozen(kw_only=True)
class PowellSecond(DirectionSet):
    """Powell's second procedure: the displacement replaces the most useful direction, if that is a gain.

    With Δ the largest decrease of the sweep, and f₁, f_h and f₂ the values at its start, midpoint and end,
    it accepts when `2 (f₁ - 2 f_h + f₂) < Δ`. On a quadratic, the exchange then raises the determinant of
    the curvature-normalised directions. The midpoint stands in for Powell's point beyond the end, which
    may be infeasible. It is the procedure that Buckley (1976) builds on, in his steps 6 and 7.
    """

    def renew(self, sweep: Sweep, memory: Memory) -> Renewal | None:
        best = int(sweep.decreases.argmax())
        second_order = sweep.decreases.sum() - 2.0 * sweep.rise(-0.5 * sweep.displacement)
        if not 2.0 * second_order < sweep.decreases[best]:
            return None
        sweep.search(sweep.displacement)
        return Renewal(exchanged(sweep.directions, best, sweep.displacement))
