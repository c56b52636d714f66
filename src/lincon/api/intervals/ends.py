"""Follow a profile to where it crosses the threshold, meets a limit, or levels off."""

import math
from typing import NamedTuple

import numpy as np

from lincon.api.intervals.profile import Found, Profile, Pull
from lincon.api.intervals.quantities import Quantity
from lincon.linalg.arrays import EPS, Array

WIDTH = 0.1
"""That of a pull, as a share of the distance that it aims at."""

CLOSE = 5e-3
"""From a height this near 1, interpolation gives the end to about 1e-5 of its distance."""

STILL = 1e-5
"""A quantity that a stronger pull moves by less than this share of its distance has met a limit."""

NEAR = 2.0
"""The cost counts as near quadratic at distances within this factor of a quadratic one's end."""

GROWTH = 4.0
"""The most by which one step multiplies the distance. Where the profile is level, its square is."""

LEVEL = 1e-2
"""The profile is level if such a step raises it by less than this share of the height that is left."""

FAR = 1e3
"""An end is open if the profile is level at so many times the first distance."""

BLIND_SHARE = 0.1
"""Without a curvature or a slope, the first distance is this share of the quantity, or of 1."""

WEAK_PULLS = 2
"""A quantity that does not move at all is pulled so often again, each time `FAR` times as hard."""

MOST_RUNS = 40
"""The most points of the profile for one end."""


class End(NamedTuple):
    """One end of an interval, and whether the runs that it rests on had success."""

    value: float
    is_confirmed: bool = True


class _Point(NamedTuple):
    """A point of the profile. Its distance is that of the quantity from its best value, towards the end."""

    distance: float
    height: float
    x: Array
    is_minimum: bool = True


def find_end(profile: Profile, quantity: Quantity, sense: float) -> End:
    """Return the lower end for a sense of -1, and the upper for 1."""
    if quantity.best == quantity.limits[sense > 0.0] or not profile.threshold(quantity):
        return End(quantity.best)
    return _Walk(profile, quantity, sense).end()


class _Walk:
    """A search for the distance at which the height is 1. For a quadratic cost the two are in proportion."""

    def __init__(self, profile: Profile, quantity: Quantity, sense: float) -> None:
        self._profile = profile
        self._quantity = quantity
        self._sense = sense
        self._threshold = profile.threshold(quantity)
        self._tangent = sense * profile.tangent(quantity)
        self._quadratic_end = sense * float(quantity.gradient @ self._tangent)
        self._points = [_Point(0.0, 0.0, profile.x)]
        self._inner = self._points[0]  # the furthest below the threshold
        self._outer: _Point | None = None  # the nearest above it

    def end(self) -> End:
        first = aim = self._first_aim()
        force = 1.0 / aim  # half the slope of the height's square, which the pull must match
        weak_pulls = 0
        for _ in range(MOST_RUNS):
            width = WIDTH * aim
            target = aim + force * width**2
            point = self._rest(aim, target, width)
            before = self._inner
            if math.isnan(point.height):
                break
            if point.height < 1.0 and self._is_still(point):
                if before.distance or weak_pulls == WEAK_PULLS or self._quadratic_end:
                    return self._at(max(before.distance, 0.0), point)
                weak_pulls += 1
                aim /= FAR
                force = 1.0 / aim
                continue
            self._note(point)
            if len(self._points) == 1:  # the cost has risen, though the quantity has not moved on
                break
            if (end := self._reached(point, before, first)) is not None:
                return end
            force = max(target - point.distance, 0.0) / width**2
            aim = self._next_aim(before)
            force = min(force, 1.0 / (WIDTH**2 * aim))
        return End(self._quantity.best + self._sense * self._inner.distance, is_confirmed=False)

    def _first_aim(self) -> float:
        if self._quadratic_end > 0.0:
            return self._quadratic_end
        blind = BLIND_SHARE * max(abs(self._quantity.best), 1.0)
        slope = self._profile.slope(self._quantity)
        return min(blind, self._threshold / slope) if slope else blind

    def _rest(self, aim: float, target: float, width: float) -> _Point:
        """Return the point that a pull leads to: from the predicted start, or if that fails from the last."""
        quantity = self._quantity
        pull = Pull(quantity, quantity.best + self._sense * target, width)
        is_near = self._quadratic_end / NEAR <= aim <= self._quadratic_end * NEAR
        found = self._profile.rest(pull, self._threshold, self._predicted(aim), is_near)
        if not found.is_minimum and not found.height < 1.0:
            again = self._profile.rest(pull, self._threshold, self._inner.x)
            found = found if math.isnan(again.height) else again
        return self._point_of(found)

    def _point_of(self, found: Found) -> _Point:
        distance = self._sense * (self._quantity.value(found.x) - self._quantity.best)
        return _Point(distance, found.height, found.x, found.is_minimum)

    def _predicted(self, aim: float) -> Array:
        """Return the point at this distance on the line through the two nearest; or along the tangent."""
        if len(self._points) == 1:
            return self._inner.x + self._tangent * (aim / (self._quadratic_end or 1.0))
        near, other = sorted(self._points, key=lambda point: abs(point.distance - aim))[:2]
        gap = other.distance - near.distance
        return near.x + (other.x - near.x) * ((aim - near.distance) / gap if gap else 0.0)

    def _is_still(self, point: _Point) -> bool:
        rounding = 16.0 * EPS * float(np.abs(self._quantity.gradient) @ np.abs(point.x))
        return point.distance - self._inner.distance <= STILL * self._inner.distance + rounding

    def _note(self, point: _Point) -> None:
        self._points.append(point)
        if point.height < 1.0:
            self._inner = point
        elif self._outer is None or point.distance < self._outer.distance:
            self._outer = point
        if self._outer is not None and self._outer.distance <= self._inner.distance:
            self._points.remove(self._outer)  # it lay in another valley, or short of a minimum
            self._outer = None

    def _reached(self, point: _Point, before: _Point, first: float) -> End | None:
        """Return the end, if this newest point shows it."""
        quantity = self._quantity
        limit = quantity.limits[self._sense > 0.0]
        if point.height <= 1.0 and quantity.value(point.x) == limit:
            return End(limit)
        crossing = self._crossing()
        has_parabola = len(self._points) > 2 or self._quadratic_end > 0.0
        close = CLOSE if has_parabola else STILL
        if (
            abs(point.height - 1.0) <= close
            and abs(crossing - point.distance) <= 2.0 * close * point.distance
        ):
            return self._at(crossing, point)
        if self._outer is None:
            return End(self._sense * math.inf) if self._is_open(before, first) else None
        if self._outer.distance - self._inner.distance <= STILL * self._inner.distance:  # the cost jumps
            return self._at(self._inner.distance, self._outer)
        return None

    def _at(self, distance: float, witness: _Point) -> End:
        low, high = self._quantity.limits
        return End(min(max(self._quantity.best + self._sense * distance, low), high), witness.is_minimum)

    def _is_level(self, before: _Point) -> bool:
        return self._inner.height - before.height < LEVEL * (1.0 - self._inner.height)

    def _is_open(self, before: _Point, first: float) -> bool:
        """Tell whether the profile is level far out. One that has not yet risen must be so much further."""
        inner = self._inner
        has_levelled_off = inner.height > LEVEL and inner.height < 2.0 * before.height
        far = FAR * (first if has_levelled_off else FAR * max(first, abs(self._quantity.best), 1.0))
        return inner.distance > far and self._is_level(before)

    def _crossing(self) -> float:
        """Interpolate the distance as a parabola in the height, through the points nearest to height 1."""
        points = sorted(self._points, key=lambda point: abs(point.height - 1.0))[:3]
        heights = np.array([point.height for point in points])
        distances = np.array([point.distance for point in points])
        with np.errstate(all="ignore"):
            slopes = np.diff(distances) / np.diff(heights)
            if len(points) == 3:
                curvature = (slopes[1] - slopes[0]) / (heights[2] - heights[0])
            elif self._quadratic_end:  # that is the slope at the minimum
                curvature = (slopes[0] - self._quadratic_end) / heights.max()
            else:
                curvature = 0.0
            line = distances[0] + slopes[0] * (1.0 - heights[0])
            bend = curvature * (1.0 - heights[0]) * (1.0 - heights[1])
            return float(line + bend if abs(bend) < abs(line - distances[0]) else line)

    def _next_aim(self, before: _Point) -> float:
        crossing = self._crossing()
        inner = self._inner.distance
        if self._outer is None:
            furthest = inner * (GROWTH**2 if self._is_level(before) else GROWTH)
            return crossing if inner < crossing < furthest else furthest
        # Interpolation that has twice come down on the same side may be creeping.
        sides = {point.height < 1.0 for point in self._points[-3:]}
        is_sound = inner < crossing < self._outer.distance and len(sides) > 1
        return crossing if is_sound else (inner + self._outer.distance) / 2.0
