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

DOUBT = 100.0
"""Over the least step, rounding inside f can pass for a fall and push the point off an exact vertex."""


@attrs.frozen(kw_only=True)
class BrentSearch(LineSearch):
    """Bracket a minimum, and close in by parabolas, or by golden sections where those make slow progress.

    The vertex through the three lowest points is taken if it is inside the bracket and the step to it is
    less than half the step before last. This is Brent's rule; here an end of the interval may be the answer.

    Attributes:
        tolerance: The error allowed in the step, relative to it.
    """

    needs_slope: ClassVar[bool] = False

    tolerance: float = attrs.field(default=1e-6, validator=FRACTION)

    def search(self, line: Line, memory: Memory) -> float:
        samples = Samples(line)
        _bracket(samples)
        before_last = last = math.inf
        trusted = True  # until a step of the least length finds that f still falls
        for _ in range(MAX_TRIALS):
            best = samples.best
            least = self._least_step(samples)
            step = _parabolic_step(samples)
            gaps = [0.0 if (t := samples.neighbour(sense)) is None else t - best for sense in (-1.0, 1.0)]
            narrower, wider = sorted(gaps, key=abs)
            if abs(wider) <= 2.0 * least:
                break
            arrived = abs(step) < least or (abs(narrower) <= 2.0 * least if narrower else step * wider <= 0.0)
            if arrived and trusted:  # close the bracket from nearby
                samples.take(best + math.copysign(least, wider), DOUBT)
                trusted = samples.best == best
                continue
            if not (gaps[0] < step < gaps[1] and least <= abs(step) < 0.5 * before_last):
                step = GOLDEN * wider
                last = abs(wider)
            samples.take(best + step)
            before_last = last
            last = abs(step)
            trusted = trusted or samples.best != best
        return samples.best

    def _least_step(self, samples: Samples) -> float:
        """Return the shortest step worth taking: by the tolerance, and by the rounding of the point."""
        line, best = samples.line, samples.best
        scale = abs(best) or (min(line.initial, line.upper - line.lower) if line.slope0 is None else 0.0)
        return max(self.tolerance * scale, line.resolution, 4.0 * math.ulp(best))


def _bracket(samples: Samples) -> None:
    """Step outwards until the best step has a neighbour, or an end of the interval, on each side."""
    for trial in range(MAX_TRIALS):
        width = max(samples.changes) - min(samples.changes)
        stride = (4.0 if trial else 1.0) * width
        outer = [samples.clip(samples.best + s * stride) for s in (1.0, -1.0) if samples.neighbour(s) is None]
        untried = [t for t in outer if t != samples.best]
        if not untried:
            return
        samples.take(untried[0])


def _parabolic_step(samples: Samples) -> float:
    """Return the step to the vertex through the lowest points: infinite or NaN if there is no minimum."""
    others = sorted(samples.nearest()[1:], key=samples.changes.__getitem__)
    if len(others) < 2:
        return math.nan
    slope, curvature = parabola(samples.changes, [samples.best, *others[:2]])
    return -slope / curvature if curvature > 0.0 else -math.copysign(math.inf, slope)
