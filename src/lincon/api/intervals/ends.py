"""Follow a profile to where it crosses the threshold, meets a limit, or levels off."""

import math
from typing import NamedTuple

import numpy as np

from lincon.api.intervals.profile import Found, Profile, Pull
from lincon.api.intervals.quantities import Quantity
from lincon.linalg.arrays import EPS, Array

WIDTH = 0.1
"""That of a pull, as a share of the profile's own scale where it aims."""

CLOSE = 5e-3
"""From a height this near 1, interpolation gives the end to about 1e-5 of its distance."""

STILL = 1e-5
"""A quantity that a stronger pull moves by less than this share of its distance has met a limit."""

NEAR = 2.0
"""The cost counts as near quadratic at distances within this factor of a quadratic one's end."""

GROWTH = 4.0
"""The most by which one step multiplies the distance. After a slow step, its square is."""

SLOW = 0.1
"""A step that gains less than this share of the height that is left is followed by a longer one."""

LEVEL = 1e-2
"""The profile is level if a step raises it by less than this share of the height that is left."""

FAR = 1e3
"""An end is open if the profile is level at so many times the first distance."""

BLIND_SHARE = 0.1
"""Without a curvature or a slope, the first distance is this share of the quantity, or of 1."""

WEAK_PULLS = 2
"""A quantity that does not move at all is pulled so often again, each time `FAR` times as hard."""

VANISHED = EPS**2
"""A quantity that has shrunk to this share of its best value counts as 0."""

MOST_RUNS = 60
"""The most points of the profile for one end."""


class End(NamedTuple):
    """One end of an interval, and whether the runs that it rests on had success."""

    value: float
    is_confirmed: bool = True


class _Point(NamedTuple):
    """A point of the profile.

    Attributes:
        place: The quantity, with the sign that makes it grow towards the end.
        force: That of the pull which holds it there: half the slope of the height's square.
    """

    place: float
    height: float
    force: float
    x: Array
    is_minimum: bool = True

    @property
    def scale(self) -> float:
        """The move over which this slope would raise the cost by twice the threshold."""
        return 1.0 / self.force if self.force > 0.0 else math.inf


class _Aim(NamedTuple):
    """The place of the next point, and the start of the run for it."""

    place: float
    start: Array


def find_end(profile: Profile, quantity: Quantity, sense: float) -> End:
    """Return the lower end for a sense of -1, and the upper for 1."""
    if quantity.best == quantity.limits[sense > 0.0] or not profile.threshold(quantity):
        return End(quantity.best)
    return _Walk(profile, quantity, sense).end()


class _Walk:
    """A search for the place at which the height is 1.

    For a quadratic cost the height is in proportion to the distance from the minimum. But that of a prefactor
    follows its logarithm, so steps and pulls take their scale from the slope at the nearest points.

    A point below the threshold proves that the interval reaches it. One above may lie in another valley.
    """

    def __init__(self, profile: Profile, quantity: Quantity, sense: float) -> None:
        self._profile = profile
        self._quantity = quantity
        self._sense = sense
        self._threshold = profile.threshold(quantity)
        self._tangent = sense * profile.tangent(quantity)
        self._quadratic_end = sense * float(quantity.gradient @ self._tangent)
        self._origin = _Point(sense * quantity.best, 0.0, 0.0, profile.x)
        self._points = [self._origin]
        self._inner = self._origin  # the furthest below the threshold
        self._outer: _Point | None = None  # the nearest above it
        self._width = WIDTH

    def end(self) -> End:
        first = self._first_distance()
        aim = self._aim_at(self._origin.place + first)
        weak_pulls = 0
        for _ in range(MOST_RUNS):
            before = self._inner
            point = self._rest(aim)
            if math.isnan(point.height):
                break
            if point.place < before.place and point.height < before.height - CLOSE:
                self._strengthen(point.force)
                aim = self._next_aim(point, before)
                continue
            if point.height < 1.0 and self._is_still(point):
                if before is not self._origin or weak_pulls == WEAK_PULLS or self._quadratic_end:
                    return self._at(before.place, point)
                weak_pulls += 1
                self._width /= math.sqrt(FAR)
                continue
            if point.place <= self._origin.place:  # the cost has risen, though the quantity has not moved on
                break
            self._note(point)
            if (end := self._reached(point, before, first)) is not None:
                return end
            aim = self._next_aim(point, before)
        return End(self._sense * self._inner.place, is_confirmed=False)

    def _distance(self, place: float) -> float:
        return place - self._origin.place

    def _first_distance(self) -> float:
        if self._quadratic_end > 0.0:
            return self._quadratic_end
        blind = BLIND_SHARE * max(abs(self._quantity.best), 1.0)
        slope = self._profile.slope(self._quantity)
        return min(blind, self._threshold / slope) if slope else blind

    def _pull_to(self, place: float) -> Pull:
        """Return the pull that comes to rest there, if the slope is that of the nearest point."""
        distance = max(self._distance(place), math.ulp(place))
        nearest = min(self._points, key=lambda point: abs(point.place - place))
        force = 1.0 / distance if nearest is self._origin else nearest.force
        width = self._width * min(distance, nearest.scale, self._inner.scale)
        return Pull(self._quantity, self._sense * (place + force * width**2), width)

    def _rest(self, aim: _Aim) -> _Point:
        """Return the point that a pull leads to: from the aim's start, or if that misleads from the inner."""
        pull = self._pull_to(aim.place)
        is_continued = aim.start is self._inner.x
        is_near = self._quadratic_end / NEAR <= self._distance(aim.place) <= self._quadratic_end * NEAR
        found = self._profile.rest(pull, self._threshold, aim.start, is_near and not is_continued)
        point = self._point_of(found, pull)
        is_gain = point.height < 1.0 and point.place > self._inner.place
        is_least = self._pulled_cost(point, pull) <= self._pulled_cost(self._inner, pull)
        if is_continued or is_gain or (point.is_minimum and is_least):
            return point
        again = self._point_of(self._profile.rest(pull, self._threshold, self._inner.x), pull)
        return point if math.isnan(again.height) else again

    def _pulled_cost(self, point: _Point, pull: Pull) -> float:
        stretch = (self._sense * pull.target - point.place) / pull.width
        return point.height * point.height + stretch * stretch

    def _point_of(self, found: Found, pull: Pull) -> _Point:
        place = self._sense * self._quantity.value(found.x)
        force = max(self._sense * pull.target - place, 0.0) / pull.width / pull.width
        return _Point(place, found.height, force, found.x, found.is_minimum)

    def _aim_at(self, place: float) -> _Aim:
        """Start on the line through the two nearest points; or along the tangent."""
        if len(self._points) == 1:
            share = self._distance(place) / (self._quadratic_end or 1.0)
            return _Aim(place, self._origin.x + share * self._tangent)
        near, other = sorted(self._points, key=lambda point: abs(point.place - place))[:2]
        gap = other.place - near.place
        return _Aim(place, near.x + (other.x - near.x) * ((place - near.place) / gap if gap else 0.0))

    def _is_still(self, point: _Point) -> bool:
        rounding = 16.0 * EPS * float(np.abs(self._quantity.gradient) @ np.abs(point.x))
        return point.place - self._inner.place <= self._resolution() + rounding

    def _resolution(self) -> float:
        """Return the move that changes neither the distance nor the quantity itself to speak of."""
        return STILL * min(self._distance(self._inner.place), abs(self._inner.place))

    def _strengthen(self, force: float) -> None:
        """A pull has let the inner point slip back, so the slope there is more than this force."""
        stronger = self._inner._replace(force=max(force, GROWTH * self._inner.force))
        self._points = [stronger if point is self._inner else point for point in self._points]
        self._inner = stronger

    def _note(self, point: _Point) -> None:
        if point.height < 1.0:
            self._inner = point
        elif self._outer is not None and point.place >= self._outer.place - self._resolution():
            self._width /= GROWTH  # where the profile bends down, a soft pull slides past its aim
        # What is above the threshold behind the inner point lay in another valley, or short of a minimum.
        self._points = [
            kept for kept in (*self._points, point) if kept.height < 1.0 or kept.place > self._inner.place
        ]
        above = [kept for kept in self._points if kept.height >= 1.0]
        self._outer = min(above, key=lambda kept: kept.place, default=None)

    def _reached(self, point: _Point, before: _Point, first: float) -> End | None:
        """Return the end, if this newest point shows it."""
        limit = self._quantity.limits[self._sense > 0.0]
        if point.height <= 1.0 and self._sense * point.place == limit:
            return End(limit)
        crossing = self._crossing()
        has_parabola = len(self._points) > 2 or self._quadratic_end > 0.0
        close = CLOSE if has_parabola else STILL
        scale = min(self._distance(point.place), point.scale)
        if abs(point.height - 1.0) <= close and abs(crossing - point.place) <= 2.0 * close * scale:
            return self._at(crossing, point)
        if point is self._inner and self._tends_to_zero(before):
            return End(float(np.clip(0.0, *self._quantity.limits)))
        if self._outer is None:
            return End(self._sense * math.inf) if self._is_open(before, first) else None
        if self._outer.place - self._inner.place <= self._resolution():  # the cost jumps
            return self._at(self._inner.place, self._outer)
        return None

    def _at(self, place: float, witness: _Point) -> End:
        low, high = self._quantity.limits
        return End(min(max(self._sense * place + 0.0, low), high), witness.is_minimum)

    def _is_level(self, before: _Point, share: float = LEVEL) -> bool:
        return self._inner.height - before.height < share * (1.0 - self._inner.height)

    def _has_levelled_off(self, before: _Point) -> bool:
        return LEVEL < self._inner.height < 2.0 * before.height and self._is_level(before)

    def _is_open(self, before: _Point, first: float) -> bool:
        """Tell whether the profile is level far out. One that has not yet risen must be so much further."""
        unit = first if self._has_levelled_off(before) else max(first, abs(self._quantity.best), FAR)
        return self._distance(self._inner.place) > FAR * unit and self._is_level(before)

    def _tends_to_zero(self, before: _Point) -> bool:
        """Tell whether the quantity shrinks by factors, and the profile stays below the threshold."""
        is_shrinking = before.place / NEAR < self._inner.place <= 0.0
        is_small = before.place > self._origin.place / FAR
        has_vanished = self._inner.place > VANISHED * self._origin.place
        return is_shrinking and is_small and (has_vanished or self._has_levelled_off(before))

    def _crossing(self) -> float:
        """Interpolate the place as a parabola in the height, through the points nearest to height 1."""
        points = sorted(self._points, key=lambda point: abs(point.height - 1.0))[:3]
        heights = np.array([point.height for point in points])
        places = np.array([point.place for point in points])
        with np.errstate(all="ignore"):
            slopes = np.diff(places) / np.diff(heights)
            if len(points) == 3:
                curvature = (slopes[1] - slopes[0]) / (heights[2] - heights[0])
            elif self._quadratic_end:  # that is the slope at the minimum
                curvature = (slopes[0] - self._quadratic_end) / heights.max()
            else:
                curvature = 0.0
            move = slopes[0] * (1.0 - heights[0])
            bend = curvature * (1.0 - heights[0]) * (1.0 - heights[1])
            return float(places[0] + (move + bend if abs(bend) < abs(move) else move))

    def _next_aim(self, newest: _Point, before: _Point) -> _Aim:
        inner = self._inner
        outer = self._outer
        aim = self._aim_outwards(before) if outer is None else self._aim_between(newest, outer)
        if aim.place > inner.place + inner.scale:  # the profile has steepened, so the points behind mislead
            return _Aim(inner.place + inner.scale, inner.x)
        return aim

    def _aim_outwards(self, before: _Point) -> _Aim:
        crossing = self._crossing()
        growth = GROWTH**2 if self._is_level(before, SLOW) else GROWTH
        furthest = self._origin.place + growth * self._distance(self._inner.place)
        return self._aim_at(crossing if self._inner.place < crossing < furthest else furthest)

    def _aim_between(self, newest: _Point, outer: _Point) -> _Aim:
        crossing = self._crossing()
        inner = self._inner
        # Interpolation that has twice come down on the same side may be creeping.
        sides = {point.height < 1.0 for point in self._points[-3:]}
        if inner.place < crossing < outer.place and len(sides) > 1:
            return self._aim_at(crossing)
        # The slope at a new inner point may show that its own valley is still low at the outer one.
        gap = outer.place - inner.place
        newton_step = (1.0 - inner.height**2) * inner.scale / 2.0
        if newest is inner and newton_step > gap:
            return _Aim(inner.place + min(newton_step, 2.0 * gap), inner.x)
        return _Aim(inner.place + gap / 2.0, inner.x)
