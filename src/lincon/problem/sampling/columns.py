"""One column of a Jacobian, from central differences whose step is measured."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, norm, peak
from lincon.problem.sampling.limits import LEAP, MAX_TRIALS, SAFETY, STRAIGHT


class Trial(NamedTuple):
    """The differences over one step.

    Attributes:
        slope: The derivative of each function that they give.
        change: The length of `slope * step`.
        second_difference: The length of the second differences. It is inf if a value was not finite.
        largest_second_difference: The largest of them.
        bend: Their ratio to the changes: of all the functions, or if that is more, of those that bend.
        leverage: How many times more noise they take in than central differences would.
    """

    step: float
    slope: Array
    change: float
    second_difference: float
    largest_second_difference: float
    bend: float
    leverage: float


class Column:
    """The derivative of a vector function along a line.

    A difference has two errors. That of rounding and noise falls with the step, and that of truncation grows
    with it. So the step is shortened while the function curves, and lengthened while its change is lost in
    noise. A linear function then gets a long step, and a derivative that is exact.

    Args:
        change: How much the function changes over a step. It is not finite where that is undefined.
        value: The length of its value at the point.
        first: The step to try first.
        shortest: The shortest step that still moves the point.
        ahead: The longest step forwards.
        behind: The longest step backwards.
        stated: The step that the user has given, or 0.

    Attributes:
        noise: The length of the error in a value, from rounding or otherwise.
        height: The size of the function's terms. A step that changes it by more gains no further digits.
    """

    def __init__(
        self,
        change: Callable[[float], Array],
        *,
        value: float,
        first: float,
        shortest: float,
        ahead: float,
        behind: float,
        stated: float = 0.0,
    ) -> None:
        self._change = change
        self._value = value
        self._shortest = shortest
        self._ahead = ahead
        self._behind = behind
        self._trials: list[Trial] = []  # shortest first
        self._stated = min(stated, ahead)
        self._pinned: Trial | None = None
        self._known_best: tuple[tuple[int, float], Trial] | None = None  # with what it depends on
        self.first = self._stated or self._allowed(first)
        self.noise = 0.0
        self.height = math.inf

    def places(self, step: float) -> tuple[float, float]:
        """Return where a trial evaluates the function: on both sides if there is room."""
        return step, -step if step <= self._behind else step / 2.0

    def trial(self, step: float) -> Trial:
        """Return the differences over a step."""
        for known in self._trials:
            if known.step == step:
                return known
        trial = self._difference(step)
        self._trials.append(trial)
        self._trials.sort(key=lambda known: known.step)
        return trial

    def refine(self, wanted: float, with_noise: bool = False) -> None:
        """Seek a step whose relative error is at most `wanted`, or else the best one.

        If the function is straight over no step, or `with_noise`, look for more noise than is known.
        """
        if self._pinned or (self._stated and self._pin_if_rough()):
            return
        self._search(wanted)
        if self.relative_error <= STRAIGHT and not with_noise:
            return
        self.trial(self._allowed(min(self.first, self.best.step) / LEAP))  # shows noise alone
        known = self.noise
        measured_noise = self.roughness
        if measured_noise > 4.0 * known:
            self.noise = measured_noise
            self._search(wanted)
            if SAFETY * self.relative_error > 1.0:  # it was a jump, or noise that no step gets clear of
                self.noise = known

    def _pin_if_rough(self) -> bool:
        """Keep to the stated step if a far shorter one contradicts it, as if parameters were rounded."""
        stated = self.trial(self._stated)
        short = self.trial(self._allowed(self._stated / LEAP))
        expected = stated.change * short.step / stated.step
        is_smooth = norm(short.slope - stated.slope) * short.step + short.second_difference < expected / 2.0
        if is_smooth or expected <= SAFETY * EPS * self.height or stated.second_difference > stated.change:
            return False
        self._search(0.0)  # which closes in on the least step that changes anything
        lost = max(
            (trial.step for trial in self._trials if not (trial.change or trial.second_difference)),
            default=0.0,
        )
        self.noise = max(self.noise, self.roughness, norm(stated.slope) * min(lost, stated.step))
        self._pinned = stated
        return True

    @property
    def best(self) -> Trial:
        """The longest trial whose slope agrees with those of all the shorter ones, within their noise."""
        if self._pinned:
            return self._pinned
        state = (len(self._trials), self.noise)
        if self._known_best is None or self._known_best[0] != state:
            self._known_best = state, self._longest_agreeing()
        return self._known_best[1]

    def _longest_agreeing(self) -> Trial:
        best = self._trials[0]
        for count, trial in enumerate(self._trials[1:], start=1):
            if not all(self._agrees(trial, shorter) for shorter in self._trials[:count]):
                break
            best = trial
        return best

    @property
    def relative_error(self) -> float:
        """The error of that slope beside its length; inf if noise or curvature hides the change."""
        if self._pinned:  # the user vouches for it
            return STRAIGHT
        best = self.best
        noise = self._noise_in(best)
        if not best.change > max(4.0 * noise, best.second_difference):
            return math.inf
        return (noise + self._truncation(best)) / best.change

    @property
    def slope(self) -> Array:
        """The derivative. It is 0 if it is lost, NaN if no step is defined, and at a kink a mean."""
        best = self.best
        if self.relative_error < math.inf:
            return best.slope
        return np.full(best.slope.size, 0.0 if best.second_difference < math.inf else math.nan)

    @property
    def error(self) -> float:
        """The length of the error of `slope`. At a kink most of the curvature is no truncation."""
        best = self.best
        if self._pinned:
            return STRAIGHT * norm(best.slope)
        noise = self._noise_in(best)
        truncation = min(self._truncation(best), max(SAFETY * noise, STRAIGHT**2 * best.change))
        return (noise + truncation) / best.step

    @property
    def doubt(self) -> float:
        """How far a true derivative may lie from `slope`. At a kink, that of either side is true."""
        if self.relative_error == math.inf:  # a long step on a plateau says nothing of the slope here
            first = self.trial(self.first)
            return (SAFETY * self._noise_in(first) + first.change + first.second_difference) / first.step
        best = self.best
        kink = best.second_difference / best.step if self.relative_error > STRAIGHT else 0.0
        return SAFETY * self.error + kink

    def confirmed(self) -> tuple[Array, float]:
        """Return the best slope even where curvature dominates, and the doubt that other steps cast on it.

        The noise of a single function can hide from any one trial.
        """
        best = self.best
        others = [self.trial(self._allowed(factor * best.step)) for factor in (0.25, 0.5, 2.0)]
        apart = max(
            (norm(other.slope - best.slope) for other in others if other.second_difference < math.inf),
            default=0.0,
        )
        doubt = SAFETY * self._noise_in(best) / best.step + 4.0 * apart
        return best.slope, doubt if best.second_difference < math.inf else math.inf

    def _difference(self, step: float) -> Trial:
        far_place, near_place = self.places(step)
        far = self._change(far_place)
        near = self._change(near_place)
        far, near = self._unless_wild(far, near), self._unless_wild(near, far)
        if near_place > 0.0:
            return _one_sided(step, far, near)
        if finite(far) and not finite(near):
            return _one_sided(step, far, self._change(step / 2.0))
        if finite(near) and not finite(far):
            return _one_sided(step, -near, -self._change(-step / 2.0))
        return _trial(step, (far - near) / 2.0, far + near, leverage=1.0)

    def _unless_wild(self, change: Array, other: Array) -> Array:
        """Return a change; or NaN if it dwarfs the value and the other change, and so marks a failed call."""
        return change * math.nan if norm(change) > max(LEAP * norm(other), self._value) else change

    def _search(self, wanted: float) -> None:
        latest = self.trial(self.first)
        for _ in range(MAX_TRIALS):
            if self.relative_error <= wanted:
                return
            too_short, too_long = self._bracket()
            if too_long <= 4.0 * too_short:
                return
            if latest.step not in (too_short, too_long):
                latest = self.trial(too_short or too_long)
            step = self._allowed(latest.step * self._factor(latest, latest.step == too_long, wanted))
            if self.relative_error < math.inf and 0.5 <= step / self.best.step <= 2.0:
                return
            if too_short > 0.0 and too_long < math.inf and not too_short < step < too_long:
                step = self._allowed(math.sqrt(too_short) * math.sqrt(too_long))
            if not too_short < step < too_long:
                return
            latest = self.trial(step)

    def _bracket(self) -> tuple[float, float]:
        """Return the longest step at which noise is the greater error, or 0; and the next, or inf."""
        too_short = 0.0
        longest_agreeing = self.best.step
        for trial in self._trials:
            if trial.step > longest_agreeing or self._truncation(trial) > self._noise_in(trial):
                return too_short, trial.step
            too_short = trial.step
        return too_short, math.inf

    def _factor(self, trial: Trial, is_too_long: bool, wanted: float) -> float:
        """Return the factor on a trial's step that would balance its two errors, or just meet `wanted`."""
        noise = self._noise_in(trial)
        truncation = self._truncation(trial)
        balanced = math.cbrt(noise / truncation) if truncation else math.inf
        # Where a trial shows no slope the leaps grow, since the units may be off by any factor.
        leap = max(LEAP, trial.step / self.first, self.first / trial.step)
        if is_too_long:
            return (
                min(max(balanced, 1.0 / LEAP), 0.5) if trial.second_difference < trial.change else 1.0 / leap
            )
        if trial.change <= noise:
            return leap
        enough = SAFETY * noise / trial.change / wanted if wanted else math.inf
        return min(balanced, enough, self.height / trial.change)

    def _allowed(self, step: float) -> float:
        """Return the power of two below a feasible step. Adding one to x leaves no rounding."""
        step = min(max(step, self._shortest), self._ahead)
        return math.ldexp(0.5, math.frexp(step)[1])

    def _noise_in(self, trial: Trial) -> float:
        return trial.leverage * self.noise

    def _truncation(self, trial: Trial) -> float:
        """Return the error of `slope * step` that the third derivatives cause, judging by the second.

        It is the functions that bend which show how long a step is. One that is straight, and changes far
        more, must not hide that the step has passed over the whole feature of another.
        """
        curvature = trial.second_difference - 4.0 * self._noise_in(trial)
        if curvature <= 0.0:
            return 0.0
        if not curvature < trial.change:
            return curvature
        bend = min(trial.bend * curvature / trial.second_difference, 1.0)
        return trial.change * bend * bend

    def _agrees(self, trial: Trial, shorter: Trial) -> bool:
        apart = norm(trial.slope - shorter.slope) * shorter.step
        return trial.second_difference < math.inf and apart <= 4.0 * self._noise_in(shorter)

    @property
    def roughness(self) -> float:
        """The noise that explains the curvature over the shortest step that has changed anything.

        A staircase shows in few of the values over so short a step, so the largest stands for them all.
        """
        trial = next((trial for trial in self._trials if trial.change or trial.second_difference), None)
        if trial is None or trial.second_difference == math.inf:
            return 0.0
        measured_noise = (
            trial.largest_second_difference * math.sqrt(trial.slope.size) / (4.0 * trial.leverage)
        )
        # A rounded parameter curves nothing. It shows where a straight step contradicts a shorter one.
        for shorter, longer in pairwise(self._trials):
            if LEAP * longer.bend < 1.0:
                return max(measured_noise, norm(longer.slope - shorter.slope) * shorter.step)
        return measured_noise


def _one_sided(step: float, far: Array, near: Array) -> Trial:
    """Fit a parabola to the changes over a step and over half of it."""
    return _trial(step, 4.0 * near - far, 4.0 * (far - 2.0 * near), leverage=4.0)


def _trial(step: float, change: Array, second_difference: Array, leverage: float) -> Trial:
    slope = change / step
    if not (finite(slope) and finite(second_difference)):
        return Trial(step, np.zeros(change.size), 0.0, math.inf, math.inf, math.inf, leverage)
    bend = _bend(change, second_difference)
    return Trial(step, slope, norm(change), norm(second_difference), peak(second_difference), bend, leverage)


def _bend(change: Array, second_difference: Array) -> float:
    """Return the ratio of the two, with the functions weighted alike or by their bending, if that is more."""
    if not second_difference.any():
        return 0.0 if change.any() else math.inf
    weights = second_difference / peak(second_difference)
    if not (weights * change).any():
        return math.inf
    of_bending = norm(weights * second_difference) / norm(weights * change)
    return max(of_bending, norm(second_difference) / norm(change))
