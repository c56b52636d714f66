"""The gain that is left: probe where the model promises most, until it promises nothing of worth.

With exact values that is the method of conjugate gradients, with full reorthogonalisation.
"""

import math

import attrs
import numpy as np

from lincon.check.finding import Finding, Kind
from lincon.check.local import LocalProblem
from lincon.check.slopes import GivenSlopes, MeasuredSlopes
from lincon.check.subproblem import Minimiser
from lincon.check.tolerance import FEW_PROBES, SOFTEST_VALLEY
from lincon.linalg.arrays import Array, finite, norm, peak, squared
from lincon.problem.sampling.limits import SAFETY
from lincon.problem.sampling.probe import KnownSlope, Shape

MAX_PROBES = 100
"""The most probes of one check."""

_OBSTACLES = {Shape.KINK: Kind.KINK, Shape.JUMP: Kind.JUMP, Shape.UNDEFINED: Kind.EDGE}


class GainEstimate:
    """Improves a model by probes.

    Attributes:
        step: The last direction that was probed.
        probes: How many have been made.
    """

    def __init__(self, local: LocalProblem, slopes: GivenSlopes | MeasuredSlopes) -> None:
        self.local = local
        self.slopes = slopes
        self.model = slopes.model
        self._tolerance = local.tolerance
        self.step = np.zeros(local.x.size)
        self.probes = 0

    def run(self, most: int = MAX_PROBES) -> Finding:
        """Return what at most this many probes find."""
        local = self.local
        model = self.model
        worthless = self._tolerance.gain
        if not finite(model.gradient):
            return self.finding(Kind.EDGE, math.nan)
        if not self.probes:
            self._recall_run()
        in_vain = 0  # how often measured curvature has promised a gain, and no probe has explained its lack
        for probes in range(min(2 * (local.x.size + FEW_PROBES), most)):
            bound = model.bound()
            found = Minimiser(self.step, bound) if bound <= worthless else model.minimise()
            if found.gain <= worthless:
                return self._concluded(Kind.MINIMUM, found.gain)

            # Once a far lower point is known, more probes would only do the method's work.
            is_far_lower = probes >= 2 * FEW_PROBES and local.fall > 0.01 * self._tolerance.worth
            if is_far_lower or model.is_measured(found):
                finding = self._try(found)
                if finding is not None:
                    return finding
            if in_vain > FEW_PROBES or not found.step.any():
                return self._obstructed(None, found)

            self.step = found.step
            rank = model.secants.count
            was_measured = model.is_measured(found)
            shape = self.measure(found.step, max(math.sqrt(self._tolerance.probe_change / found.gain), 1.0))
            is_reliable = local.problem.has_gradient or not self._tolerance.is_noisy
            if was_measured and not (is_reliable and model.secants.count > rank):
                in_vain += 1
            if shape is Shape.FLAT and not model.confine(found.step):
                return self._flat(found)
            if shape not in (Shape.SMOOTH, Shape.FLAT):
                return self._obstructed(shape, found)
        # After more probes than variables, the softest valley seen stands for any other. After fewer, some
        # directions are unmeasured, and a far softer valley must still be allowed for.
        may_hide_valley = probes < local.x.size
        found = model.minimise(with_valleys=may_hide_valley)
        if found.gain <= worthless:
            return self._concluded(Kind.MINIMUM, found.gain)
        return self._try(found) or self._concluded(Kind.SPENT, found.gain)

    def _recall_run(self) -> None:
        """Take in the steps of the run, and probe any valley that they have come along."""
        self.model.recall()
        valley = self._valley()
        if valley is not None:
            self.measure(valley, 1.0)

    def _valley(self) -> Array | None:
        """Return the step back to an iterate that shows a valley far softer than the model assumes."""
        local, height = self.local, self._tolerance.height
        softest = SOFTEST_VALLEY**2
        found = None
        if local.problem.has_gradient or local.problem.is_nonlinear:
            return None
        for visit in local.evidence.visits:
            step = visit.rescaled(local.problem.scale).x - local.x
            expected = height * squared(step / self.model.units)
            rise = abs(visit.value - local.point.value) + self._tolerance.probe_change
            if rise < softest * expected and local.max_step(step) > 0.5:
                softest = rise / expected
                found = step
        return found

    def _flat(self, found: Minimiser) -> Finding:
        """Return the finding when a step has met none of the slope that promised a gain.

        That proves nothing if the gain was only a bound, and the step, with room to spare, fell far short.
        """
        short = -SAFETY * SAFETY * float(self.model.gradient @ found.step) < found.gain
        if short and self.local.max_step(found.step) > 1.0:
            return self._obstructed(None, found)
        return self._concluded(Kind.MINIMUM, self._tolerance.gain)

    def _obstructed(self, shape: Shape | None, found: Minimiser) -> Finding:
        """Return the finding when probes can teach the model no more.

        A kink, a jump or an undefined value is reported as such. Otherwise the point passes if the model
        promises at most four times the tolerance, since that promise is an overestimate.
        """
        self._descend(self.model.minimise(with_valleys=False))
        if shape:
            return self.finding(_OBSTACLES[shape], self.local.fall or math.nan)
        resolved = self._tolerance.gain if self.local.problem.has_gradient else self._tolerance.gain_by_values
        return self._concluded(Kind.UNDECIDED if found.gain > 4.0 * resolved else Kind.MINIMUM, found.gain)

    def _descend(self, found: Minimiser) -> None:
        if found.step.any():  # the slope is at least the gain, whatever large multipliers have left in it
            self.local.descend(found.step, min(float(self.model.gradient @ found.step), -found.gain))

    def _try(self, found: Minimiser) -> Finding | None:
        """Take the model's step, and return the lower point if there is one."""
        local = self.local
        found = found if self.model.is_measured(found) else self.model.minimise(with_valleys=False)
        if self._tolerance.is_noisy:  # the model rests on many values, and knows better than two
            for share in 2.0 ** -np.arange(4):
                other, rise = local.visit(share * found.step)
                if rise < 2.0 * local.error - share * found.gain / 4.0 and not local.is_beaten():
                    return Finding(Kind.SLOPE, found.gain, other, self.model.units, settled=True)
        self._descend(found)
        if not local.is_beaten():
            return None
        predicted = found.gain / 4.0 < local.fall < 4.0 * found.gain
        finding = self.finding(Kind.SLOPE, max(found.gain, local.fall))
        return attrs.evolve(finding, predicted=predicted, settled=self._tolerance.is_noisy)

    def _concluded(self, kind: Kind, gain: float) -> Finding:
        """A value that is lower by more than the tolerance overrules any model."""
        local = self.local
        passes = kind is Kind.MINIMUM
        if (passes and local.fall <= self._tolerance.gain) or not local.is_beaten():
            return self.finding(kind, gain)
        step = local.lowest.x - local.x
        slope = float(self.model.gradient @ step)
        # Along the step f changes by slope t − bend t², so bend > 0 is negative curvature. Against as much
        # positive curvature the slope would gain slope² / (4 bend). Up to 25 tolerances, that is stationary.
        bend = local.fall + slope
        if slope * slope <= 100.0 * self._tolerance.gain * bend:
            return Finding(Kind.SADDLE)
        local.descend(step, min(slope, 0.0))
        return self.finding(Kind.SLOPE, max(gain, local.fall))

    def finding(self, kind: Kind, gain: float) -> Finding:
        """Return a finding with what the model has measured."""
        local, units = self.local, self.model.units
        if kind is Kind.MINIMUM or not local.is_beaten():
            return Finding(kind, gain, None, units, self.model.curvature)
        if local.problem.has_gradient:  # the method goes on there, where a plateau's long units may not hold
            height = max(self._tolerance.height, local.fall)
            units = np.fmin(units, height / np.abs(local.gradient(local.lowest)))
        if local.problem.is_nonlinear and local.lowest is not local.restored:
            # The tangents have failed. In longer units a violation would pass for a small one.
            units = np.fmin(units, local.size)
        metric = self.model.metric() if kind is Kind.SLOPE and not local.problem.is_nonlinear else None
        return Finding(kind, gain, local.lowest, units, self.model.curvature, metric)

    def measure(self, step: Array, furthest: float) -> Shape | None:
        """Probe along a step, and add the curvature that it shows to the model.

        Args:
            step: The direction, which is feasible at its full length.
            furthest: The largest multiple of it that may be tried.

        Returns:
            The shape of f along it: `SMOOTH` if the model has learnt something, which may be only a shorter
            reach; and None if f is smooth but does not curve up.
        """
        local = self.local
        model = self.model
        tolerance = self._tolerance
        self.probes += 1
        slope = float(model.gradient @ step)
        guess = math.sqrt(tolerance.probe_change / tolerance.height) / norm(step / model.reach)
        guess = min(guess, 1.0 / SAFETY / peak(step / local.size))
        probe = local.probe(
            step, guess, min(furthest, max(local.max_step(step), 1.0)), 0.0, KnownSlope(slope)
        )
        if probe.shape is Shape.UNDEFINED and not local.is_beaten() and model.confine(probe.length * step):
            return Shape.SMOOTH
        if probe.shape is not Shape.SMOOTH:
            return probe.shape
        for _ in range(3):
            s = probe.length * step
            (own, own_error) = self.slopes.own_slope(step, probe)
            error, doubt = self.slopes.errors(s)
            excess = own - slope * probe.length  # the probe's slope at 0 less the model's, both over s
            second_order = 0.5 * probe.curvature
            # If f rises faster than a parabola, as at the wall of a curved valley, the probe's slope is too
            # low, and its curvature is not that at the point. Shorten it, as far as the errors allow.
            has_hit_wall = -excess > 0.5 * second_order + 2.0 * (error + own_error)
            if not (has_hit_wall and second_order * SOFTEST_VALLEY > SAFETY * own_error):
                break
            probe.fit(probe.length / SAFETY)
        if self._is_kink(s, probe.end, own - own_error, excess - doubt):
            return Shape.KINK
        # If over half of the promised descent is missing, the model's slope does not hold so far out.
        if 2.0 * (excess - doubt - own_error) > -slope * probe.length > tolerance.gain:
            model.confine(s)
        # Average the two slopes by their inverse variances, but move the model's by at most its own error.
        weight = (doubt / (math.hypot(doubt, own_error) or 1.0)) ** 2
        correction = min(max(excess * weight, -doubt), doubt)
        slope = slope * probe.length + correction
        y = self.slopes.change(s, slope, 2.0 * (probe.end - slope))
        if not finite(y):
            return Shape.UNDEFINED
        down = model.secants.downward(s, y)
        if down is not None and not local.is_beaten():
            self._follow(down)
        self.slopes.learn(s, y, min(doubt, own_error + abs(correction)))
        return Shape.SMOOTH if s @ y > 0.0 else None

    def _follow(self, direction: Array) -> None:
        """Probe both ways along a direction that curves down, turned as far as the constraints require."""
        local = self.local
        lengths = self.model.lengths()
        none = np.zeros((0, direction.size))
        for way in (direction, -direction):
            step = local.steps.minimise(-way / lengths**2, lengths, none, self._tolerance.gain).step
            if step.any() and not local.is_beaten():
                local.probe(step, 1.0, max(local.max_step(step), 1.0), 0.0)

    def _is_kink(self, s: Array, rise: float, own: float, excess: float) -> bool:
        """Tell whether f rises in proportion to a step on which it should fall, and not as a plane does."""
        # Within a hundred roundings, the errors of cancellation can take any shape.
        if not rise > max(self._tolerance.gain, SAFETY**2 * self._tolerance.rounding):
            return False
        if not 0.5 * rise < own < 1.75 * rise:  # a wrong gradient gives more
            return False
        if self.local.max_step(-s) < 1.0:  # beside a bound, x log x comes near to such a rise
            return excess > 0.5 * rise and SAFETY * self.local.rise(s / SAFETY) > 0.9 * rise
        # Any slope, right or wrong, drops out of these sums. A parabola's second is a quarter of its first.
        far, near = (self.local.rise(t * s) + self.local.rise(-t * s) for t in (1.0, 0.5))
        return far > 0.5 * rise and near > 0.35 * far
