"""The mean of ratios, and how far it would move on other problems of the same kind."""

import math

import numpy as np
from scipy.special import ndtr, stdtrit

CONFIDENCE = 0.95

FEWEST = 5
"""Resampling fewer problems than this says next to nothing."""

_RESAMPLES = 4000


def geometric_mean(ratios: list[float]) -> tuple[float | None, float | None, float | None]:
    """Return the mean and the ends of its bootstrap interval, with None for what too few cannot give.

    The percentiles are moved outwards as Student's t is from the normal distribution: plain ones give
    intervals that are too narrow for a few dozen problems.
    """
    logs = np.sort(np.log(ratios))
    n = len(ratios)
    mean = math.exp(logs.mean()) if n else None
    if n < FEWEST:
        return mean, None, None
    means = np.random.default_rng(0).choice(logs, size=(_RESAMPLES, n)).mean(axis=1)
    tail = float(ndtr(math.sqrt(n / (n - 1)) * stdtrit(n - 1, (1.0 - CONFIDENCE) / 2.0)))
    low, high = np.exp(np.quantile(means, [tail, 1.0 - tail]))
    return mean, float(low), float(high)
