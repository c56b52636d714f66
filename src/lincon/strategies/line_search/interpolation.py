"""Trial steps from polynomials, for searches with a slope."""

import math

from lincon.strategies.line_search.line import Line

MAX_TRIALS = 60


def between(line: Line, near: float, far: float, least: float, most: float) -> float:
    """Return the interpolated minimiser, kept between the shares `least` and `most` of the way to `far`."""
    width = far - near
    rise = line.change(far) - line.change(near)
    if rise == math.inf:
        return near + min(max(0.3, least), most) * width
    near_slope = width * slope_at(line, near)
    share = _cubic(near_slope, width * line.slope(far), rise) if line.cheap_slopes else math.nan
    if math.isnan(share):
        second_order = rise - near_slope
        share = -0.5 * near_slope / second_order if second_order > 0.0 else 0.5
    return near + min(max(share, least), most) * width


def slope_at(line: Line, t: float) -> float:
    """Return the slope at t; where slopes are dear, that of the parabola through the value at t."""
    if line.cheap_slopes or t == 0.0:
        return line.slope(t)
    return 2.0 * line.change(t) / t - line.slope(0.0)


def lowest_by_values(line: Line, t: float, factors: tuple[float, float]) -> tuple[float, float]:
    """Return the minimiser of a polynomial within these factors of t, and its change there; or t and its own.

    The polynomial has the slope at 0, the value at t, and the nearest other value if there is one.
    """
    slope = t * line.slope(0.0)  # with t for the unit
    others = {u / t: f for u, f in line.samples.items() if u not in (0.0, t) and f < math.inf}
    square = line.change(t) - slope
    cube = 0.0
    if others:
        u = min(others, key=lambda other: abs(math.log(other)))
        cube = ((others[u] - line.f0 - slope * u) / u**2 - square) / (u - 1.0)
        square -= cube
    share = _cubic(slope, slope + 2.0 * square + 3.0 * cube, slope + square + cube)
    share = min(max(share, factors[0]), factors[1])
    if math.isnan(share) or any(1.0 < other <= share for other in others):
        return t, line.change(t)
    trial = min(share * t, line.upper)
    share = trial / t
    return trial, share * (slope + share * (square + share * cube))


def _cubic(near_slope: float, far_slope: float, rise: float) -> float:
    """Return the minimiser of the cubic on [0, 1] with these end slopes and this rise, or NaN."""
    scale = max(abs(near_slope), abs(far_slope), abs(rise))
    if not scale > 0.0:
        return math.nan
    near_slope = near_slope / scale
    far_slope = far_slope / scale
    rise = rise / scale
    square = 3.0 * rise - 2.0 * near_slope - far_slope
    cube = near_slope + far_slope - 2.0 * rise
    discriminant = square * square - 3.0 * cube * near_slope
    if not discriminant >= 0.0 or (denominator := square + math.sqrt(discriminant)) <= 0.0:
        return math.nan
    return -near_slope / denominator
