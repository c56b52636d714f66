"""What the data suggest: values for a parameter, whatever its part in the model; and whether to try any."""

import math

import numpy as np

from lincon.api.observations import Observations
from lincon.linalg.arrays import Array, norm

MOST_AXES = 3
"""Of a model with more independent variables, only so many offer guesses."""

QUANTILES = (0.15, 0.35, 0.65, 0.85)
"""Those of x that may be a location, beside its median."""

OVERSAMPLING = 4
"""The spectrum is taken at so many frequencies for each cycle over the width of the data."""

CELLS_PER_GAP = 4
"""For it the data are put on a grid that has so many cells in their median spacing."""

MOST_CELLS = 2**18
"""That grid has no more cells than this."""

MAGNITUDES = tuple(10.0**power for power in range(-30, 31) if abs(power) < 6 or power % 2 == 0)
"""For a parameter whose size the data do not show, as that of an energy in joules or of a quality factor."""

LEAST_TESTED = 20
"""Among fewer residuals, a pattern cannot be told from noise."""

MOST_UNEXPLAINED = 0.1
"""A fit that leaves more than this share of the data's variance may have missed something."""

MOST_CORRELATION = 2.0
"""The correlation of neighbouring residuals that passes for noise, in its standard errors."""

CLEAR_CORRELATION = 4.0
"""One that noise does not reach."""


def leaves_only_noise(data: Observations, residuals: Array, r_squared: float) -> bool:
    """Tell whether a fit explains the data, and its residuals show no pattern along their one axis."""
    return r_squared >= 1.0 - MOST_UNEXPLAINED and _correlation(data, residuals) <= MOST_CORRELATION


def shows_pattern(data: Observations, residuals: Array) -> bool:
    """Tell whether the residuals are correlated beyond any chance."""
    return _correlation(data, residuals) > CLEAR_CORRELATION


def _correlation(data: Observations, residuals: Array) -> float:
    """Return that of neighbours along the one axis, in its standard errors; or NaN if there is no telling."""
    axes = _axes(data)
    if not (len(axes) == 1 and axes[0].size == residuals.size >= LEAST_TESTED):
        return math.nan
    ordered = residuals[np.argsort(axes[0], kind="stable")] / (norm(residuals) or 1.0)
    return abs(float(ordered[1:] @ ordered[:-1])) * math.sqrt(residuals.size)


def guesses_from(data: Observations) -> tuple[float, ...]:
    """Return locations, widths, rates and frequencies from each axis; and exponents and the height of y."""
    y = data.fitted(data.y.ravel())
    guesses = [guess for x in _axes(data)[:MOST_AXES] for guess in _from_axis(x, y)]
    guesses += [1.0, 3.0, -1.0, float(y[np.abs(y).argmax()])]
    return tuple(dict.fromkeys(float(guess) for guess in guesses if guess and math.isfinite(guess)))


def _axes(data: Observations) -> list[Array]:
    """Return the independent variables that are numbers, vary, and have a value for each observation."""
    try:
        x = np.asarray(data.x)
    except (TypeError, ValueError):  # the model alone knows what it is
        return []
    count = data.y.size
    if x.dtype.kind not in "fiu" or not x.ndim or x.size % count:
        return []
    is_table = x.ndim == 2 and len(x) == count != x.shape[1]
    axes = [data.fitted(axis) for axis in (x.T if is_table else x.reshape(-1, count)).astype(float)]
    return [axis for axis in axes if 0.0 < np.ptp(axis) < math.inf]


@np.errstate(all="ignore")
def _from_axis(x: Array, y: Array) -> list[float]:
    """The first two are those at which most models show all their parameters."""
    order = np.argsort(x)
    x = x[order]
    y = y[order]
    width = x[-1] - x[0]
    median = x[x.size // 2]
    extreme = x[np.abs(y - np.sort(y)[y.size // 2]).argmax()]
    locations = [extreme, *(x[int(share * x.size)] for share in QUANTILES)]
    widths = [width / 8.0, width / 40.0]
    rates = [5.0 / width, 25.0 / width, -2.0 / width]
    frequency = _strongest_frequency(x, y)
    return [
        median,
        1.0 / width,
        *locations,
        *widths,
        *rates,
        2.0 * math.pi * frequency,
        frequency,
        1.0 / frequency,
    ]


def _strongest_frequency(x: Array, y: Array) -> float:
    """Return the peak of the periodogram of y without its trend. x must be sorted.

    The cells between the data stay 0: interpolation would smooth a quick wave on an irregular axis away.
    """
    width = x[-1] - x[0]
    gaps = np.diff(x)
    gap_count = width / np.median(gaps[gaps > 0.0])
    cells = round(min(CELLS_PER_GAP * gap_count, MOST_CELLS))
    shares = (x - x[0]) / width
    ramp = shares - shares.mean()
    wave = y - y.mean() - ramp * (ramp @ y) / (ramp @ ramp)
    grid = np.bincount(np.rint(cells * shares).astype(np.intp), wave)
    spectrum = np.abs(np.fft.rfft(grid, OVERSAMPLING * cells))
    nyquist = round(min(OVERSAMPLING * gap_count / 2.0, spectrum.size))
    peak = 1 + int(spectrum[1 : nyquist + 1].argmax())
    return float(peak / OVERSAMPLING / width)
