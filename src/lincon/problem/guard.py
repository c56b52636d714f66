"""The one test of whether a function may be called at a point, and the way back from just outside."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lincon.lazy import lazy
from lincon.linalg.arrays import EPS, Array, Indices, finite, peak
from lincon.linalg.interior.size import is_large
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import project
from lincon.linalg.quadratic import EXACT
from lincon.problem.sampling.units import equilibrated_scale

GUARD = 5e-10
"""The share of its own terms by which a row may be violated: half of what users are promised."""

NEAR = 1e-6
"""A point that is outside by this share of its length may be so by rounding. One further out is a mistake."""

MAX_PROJECTIONS = 3
"""How often a point is mended. Each time may leave the rows of far smaller variables to the next."""


def is_near(polytope: Polytope, x: Array) -> bool:
    """Tell whether a point, in the variables of a method, is worth moving back to the rows."""
    return finite(x) and polytope.violation(x) <= NEAR * max(peak(x), 1.0)


def is_just_outside(polytope: Polytope, x: Array) -> bool:
    """Tell whether such a point is worth moving back, and violates a row by more than its rounding."""
    return polytope.m > 0 and EXACT * max(peak(x), 1.0) < polytope.violation(x) and is_near(polytope, x)


def reach(x: Array) -> float:
    """Return the violation that the rounding of the largest variable can leave in any row."""
    return GUARD * max(1.0, peak(x))


def is_within_reach(polytope: Polytope, x: Array) -> bool:
    """Tell whether the guard will mend a point within the bounds, or take it as off by rounding."""
    return polytope.violation(x) <= reach(x)


class Guard:
    """Holds the bounds exactly, and each row to its own terms, `|a|·|x| + |b|`."""

    def __init__(self, polytope: Polytope) -> None:
        self.polytope = polytope
        self._excused = np.zeros(2 * polytope.count)
        # Most points are within the margin that a row's limit alone allows, which spares finding its terms.
        margins = GUARD * np.abs(polytope.limits).reshape(2, -1)
        margins[:, : polytope.n] = 0.0
        self._lowest = polytope.low - margins[0]
        self._highest = polytope.high + margins[1]

    @lazy
    def _groups(self) -> Indices:
        """A label for each bound and row, which those share that are linked by rows."""
        count = self.polytope.count
        rows, variables = self.polytope.matrix.nonzero()
        links = (self.polytope.n + rows, variables)
        graph = sparse.csr_array((np.ones(rows.size), links), shape=(count, count))
        return np.asarray(connected_components(graph, directed=False)[1])

    @lazy
    def _units(self) -> Array:
        """Those in which the entries of the rows are alike, however small some are."""
        return equilibrated_scale(self.polytope, 0.0)

    def _rounding(self, x: Array) -> Array:
        """Return the violation that a solve leaves in each row, even in one whose own terms vanish."""
        polytope = self.polytope
        # Sparse factors keep the rows only together. Dense ones can be made to do better.
        if is_large(polytope):
            return np.asarray(GUARD * self._largest_linked(x))
        # A variable says nothing of the rounding of another until both are in like units.
        linked = self._largest_linked(x / self._units) * polytope.terms(self._units)
        least = np.minimum(linked, np.minimum(self._largest_linked(x), 1.0))
        return np.where(polytope.limits == 0.0, 4.0 * EPS * least, 0.0)

    def _largest_linked(self, x: Array) -> Array:
        """Return for each constraint the largest variable that rows link it to."""
        largest = np.zeros(self.polytope.count)
        np.maximum.at(largest, self._groups[: x.size], np.abs(x))
        return np.tile(largest[self._groups], 2)

    def admits(self, x: Array) -> bool:
        """Tell whether a point is finite and feasible."""
        polytope = self.polytope
        if not finite(x):
            return False
        values = np.concatenate((x, polytope.matrix @ x)) if polytope.m else x
        is_outside = (values < self._lowest) | (values > self._highest)
        first = is_outside.argmax()
        if not is_outside[first]:
            return True
        if first < polytope.n:
            return False
        slack = polytope.slack(x)
        own_terms = polytope.terms(x) + np.abs(polytope.limits)
        is_violated = slack < -np.maximum(GUARD * own_terms, self._excused)
        return not is_violated.any() or bool((slack >= -self._rounding(x))[is_violated].all())

    @np.errstate(all="ignore")
    def mended(self, x: Array, scale: Array | None = None) -> Array:
        """Return a feasible point near one within the bounds; or if none is found, the nearest.

        A projection keeps all rows to the rounding of the largest variable. So if that is not enough, it is
        made again with each variable relative to itself. What even that leaves is what rounding allows.

        Args:
            x: The point.
            scale: The units of the method that asks for it, if one does.
        """
        polytope = self.polytope
        nearest = x if is_within_reach(polytope, x) else project(polytope, x).x
        if not finite(nearest) or self.admits(nearest):
            return nearest
        latest = nearest
        for _ in range(MAX_PROJECTIONS):
            units = np.exp2(np.round(np.log2(np.maximum(np.abs(latest), self._least_unit(latest)))))
            closer = units * project(polytope.rescaled(units), latest / units).x
            if not finite(closer) or self._is_misled(latest, closer, scale):
                break
            if self.admits(closer):
                return closer
            if polytope.violation(closer) < polytope.violation(nearest):
                nearest = closer
            if is_large(polytope) or np.array_equal(closer, latest):
                break
            latest = closer
        if is_within_reach(polytope, nearest):
            self._excused = np.maximum(self._excused, -2.0 * polytope.slack(nearest))
        return nearest

    def _least_unit(self, x: Array) -> float:
        """Return the unit in which variables at or near 0 take part in mending a point.

        Where a row is off by much of its terms, those variables must make it up. The large ones would have to
        move by as much of themselves.
        """
        violations = -self.polytope.slack(x)
        own_terms = self.polytope.terms(x) + np.abs(self.polytope.limits)
        slight = violations.max(where=violations > GUARD * own_terms, initial=0.0)
        gross = violations.max(where=violations > NEAR * own_terms, initial=0.0)
        return float(max(slight, gross / NEAR))

    def _is_misled(self, x: Array, closer: Array, scale: Array | None) -> bool:
        """Tell whether a long move only makes up for a coefficient such as cos(π/2), which means 0."""
        if scale is None:
            return False
        polytope = self.polytope
        size = np.maximum(np.abs(x), scale)
        rounding = np.where(polytope.limits == 0.0, 4.0 * EPS * np.minimum(polytope.terms(size), 1.0), 0.0)
        holds = polytope.slack(x) >= -np.maximum(GUARD * polytope.terms(x), rounding)
        return bool(holds.all()) and peak((closer - x) / size) > NEAR
