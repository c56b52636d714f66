"""A fit without `p0`: from ones, and then from guesses."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy.optimize import OptimizeResult

from lincon.api.attempts import OPEN_ENDS, SURVEY_CALLS, TIE, Attempts, is_linear, lost_parameters
from lincon.api.guesses import MAGNITUDES, guesses_from, leaves_only_noise, shows_pattern
from lincon.api.observations import Observations
from lincon.linalg.arrays import Array, squared
from lincon.result.status import Status
from lincon.schemes.separable.survey import Survey

SIGNIFICANT = 5.0
"""A parameter, or a whole model, so many errors from nothing has not merely fitted the noise."""

LEAST_EXPLAINED = 0.5
"""A fit that explains less than this share of the data's variance may be far from the one that is meant."""

FIRST_CALLS = 300
"""After so many calls for each parameter, the fit from ones waits for the survey."""


class Search:
    """Looks for the fit that the data call for.

    Args:
        fit: Fits from a start, with any other `options`. Its result has `r_squared`.
        data: The observations.
        options: The user's. Its budgets hold for all the runs together.
    """

    def __init__(
        self, fit: Callable[..., OptimizeResult], data: Observations, options: Mapping[str, Any]
    ) -> None:
        self._fit = fit
        self._data = data
        self._options = options
        self._is_linear = False

    def result(self, start: Array) -> OptimizeResult:
        """Return the best fit that it finds."""
        limit = FIRST_CALLS * start.size
        is_limited = all(limit < (self._options.get(name) or math.inf) for name in ("maxfev", "maxfun"))
        options = {name: value for name, value in self._options.items() if name != "maxfun"}
        first = self._fit(start, options={**options, "maxfev": limit} if is_limited else self._options)
        is_waiting = is_limited and first.verdict is Status.MAX_EVALUATIONS and first.nfev >= limit
        self._is_linear = is_linear(first)
        if not (is_waiting or self._may_be_improved(first)):
            return first

        attempts = Attempts(first, self._options, cost="cost")
        guesses = guesses_from(self._data)
        if isinstance(first.jac, np.ndarray):
            start = _start_of_survey(first, start, guesses)
            self._survey(attempts, start, Survey(guesses=guesses), SURVEY_CALLS)
            if self.misses_the_data(attempts.best):
                self._survey(
                    attempts, start, Survey(guesses=guesses, magnitudes=MAGNITUDES), 2 * SURVEY_CALLS
                )
        if is_waiting and not (attempts.best.success and self._leaves_only_noise(attempts.best)):
            attempts.finish_first(lambda options: self._fit(first.x, options=options))
        return attempts.result()

    def misses_the_data(self, result: OptimizeResult) -> bool:
        """Tell whether a fit explains little, and more is amiss than that the data are noisy."""
        if self._is_linear or result.verdict is Status.CALLBACK or not result.r_squared < LEAST_EXPLAINED:
            return False
        if lost_parameters(result, result.jac).any():
            return True
        if result.source.problem.fun.loss != "linear":  # outliers spoil R² at the best of fits
            return False
        is_significant = result.r_squared * result.dof > SIGNIFICANT**2 * (1.0 - result.r_squared)
        return not is_significant or shows_pattern(self._data, result.fun)

    def _may_be_improved(self, first: OptimizeResult) -> bool:
        if first.verdict not in OPEN_ENDS or self._is_linear or not isinstance(first.jac, np.ndarray):
            return False
        is_sharp = first.success and (SIGNIFICANT**2 * first.covariance.diagonal() <= first.x**2).all()
        return not (is_sharp and self._leaves_only_noise(first))

    def _leaves_only_noise(self, result: OptimizeResult) -> bool:
        return leaves_only_noise(self._data, result.fun, result.r_squared)

    def _survey(self, attempts: Attempts, start: Array, survey: Survey, calls: int) -> None:
        """Survey, and fit again if that finds a lower cost than the best fit has."""
        best = attempts.best
        found = attempts.survey(attrs.evolve(best.source.problem, x0=start), survey, calls)
        left = attempts.options_left()
        if found is None or left is None:
            return
        self._is_linear = found.counts.get("nonlinear_parameters") == 0
        is_lower = found.fun < (1.0 - TIE) * squared(best.fun) / 2.0
        # Under nonlinear constraints the survey has not descended, and its cost says little.
        if is_lower or any(best.constr_nfev) or not best.success:
            attempts.add(lambda: self._fit(found.x, options=left))


def _start_of_survey(first: OptimizeResult, start: Array, guesses: tuple[float, ...]) -> Array:
    if not math.isfinite(first.cost):
        return np.full(start.size, min(guesses, key=abs))  # at which no exponential overflows
    is_sound = first.success and not lost_parameters(first, first.jac).any()
    return first.x if is_sound else start
