"""An accurate search by values alone."""

import math
from typing import ClassVar

import attrs

from lincon.strategies.base import FRACTION, Memory
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.interpolation import MAX_TRIALS
from lincon.strategies.line_search.line import Line
from lincon.strategies.line_search.samples import Samples, parabola

GOLDEN = 0.5 * (3.0 - math.sqrt(5.0))


@attrs.frozen(kw_only=True)
class BrentSearch(LineSearch):
    """Bracket a minimum, and close in by parabolas, or by golden sections where those make slow progress.

    The vertex through the three lowest points is taken if it is inside the bracket and the step to it is
    less than half the step before last. Source: the idea of Brent (1973); here an end of the interval may
    be the answer.

    Attributes:
        tolerance: The error allowed in the step, relative to it.
    """

    needs_slope: ClassVar[bool] = False

    tolerance: float = attrs.field(default=1e-6, validator=FRACTION)

    def search(self, line: Line, memory: Memory) -> float:
        samples = Samples(line)
        _bracket(samples)
        before_last = last = math.inf
        for _ in range(MAX_TRIALS):
            best = samples.best
            gaps = [0.0 if (t := samples.neighbour(sense)) is None else t - best for sense in (-1.0, 1.0)]
            wider, least = max(gaps, key=abs), self._least_step(samples)
            if abs(wider) <= 2.0 * least:
                break
            step = _parabolic_step(samples)
            if not all(gaps) and step * wider <= 0.0:
                step = 0.0  # the parabola points out of the interval: check its end from close by
            elif not (gaps[0] + least < step < gaps[1] - least or abs(step) < least) or (
                abs(step) >= 0.5 * before_last
            ):
                step, last = GOLDEN * wider, abs(wider)
            before_last, last = last, abs(step)
            samples.take(best + (step if abs(step) >= least else math.copysign(least, wider)))
        return samples.best

    def _least_step(self, samples: Samples) -> float:
        """Return the shortest step worth taking: one that the tolerance asks for and values can resolve."""
        line, best = samples.line, samples.best
        scale = abs(best) or (min(line.initial, line.upper - line.lower) if line.slope0 is None else 0.0)
        return max(self.tolerance * scale, line.resolution, 4.0 * math.ulp(best))


def _bracket(samples: Samples) -> None:
    """Step outwards until the best step has a neighbour, or an end of the interval, on each side."""
    for trial in range(MAX_TRIALS):
        width = max(samples.changes) - min(samples.changes)
        stride = (4.0 if trial else 1.0) * width
        outer = [samples.clip(samples.best + s * stride) for s in (1.0, -1.0) if samples.neighbour(s) is None]
        if not (untried := [t for t in outer if t != samples.best]):
            return
        samples.take(untried[0])


def _parabolic_step(samples: Samples) -> float:
    """Return the step to the minimum of the parabola through the lowest points: infinite or NaN without one."""
    others = sorted(samples.nearest()[1:], key=samples.changes.__getitem__)
    if len(others) < 2:
        return math.nan
    slope, curvature = parabola(samples.changes, [samples.best, *others[:2]])
    return -slope / curvature if curvature > 0.0 else -math.copysign(math.inf, slope)
