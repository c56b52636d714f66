"""Curve fits as people type them: models from several fields, each on raw axes and in raw units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

STARTS = ("close", "unit amplitudes", "none")

ELAPSED = [(0.0, 3.0), (0.0, 120.0), (0.0, 2e-6), (0.0, 8e4), (0.0, 0.05)]
"""Axes that begin at 0, as their first value and their width."""

PLACED = [*ELAPSED[:2], (-4.0, 8.0), (400.0, 300.0), (2005.0, 20.0), (1.6e9, 86400.0), (9.2e9, 5e6)]
"""Axes for a feature that may lie anywhere."""

UNITS = [1.0, 1.0, 50.0, 2e4, 1e9, 1e-2, 1e-6, 1e-14]


class Model(NamedTuple):
    """A model, and its true parameters for an axis from `a` of width `w`, with y near 1.

    Attributes:
        kinds: A letter for each parameter: `y` if it has the unit of y, `x` for a location, `f` for one that
            must be known closely, such as a frequency, and else `-`.
    """

    f: Callable[..., Any]
    truth: Callable[[float, float], list[float]]
    kinds: str
    axes: list[tuple[float, float]]


def _lorentzian(x: Any, height: Any, centre: Any, width: Any, floor: Any) -> Any:
    return height / (1 + ((x - centre) / width) ** 2) + floor


def _step(x: Any, jump: Any, centre: Any, width: Any, level: Any) -> Any:
    return jump * np.tanh((x - centre) / width) + level


def _dip_on_slope(x: Any, depth: Any, centre: Any, width: Any, slope: Any, level: Any) -> Any:
    return level + slope * (x - x[0]) / (x[-1] - x[0]) - depth * np.exp(-(((x - centre) / width) ** 2))


def _doublet(x: Any, first: Any, left: Any, second: Any, right: Any, width: Any) -> Any:
    return first * np.exp(-(((x - left) / width) ** 2)) + second * np.exp(-(((x - right) / width) ** 2))


def _charging(t: Any, final: Any, tau: Any) -> Any:
    return final * (1 - np.exp(-t / tau))


def _relaxation(t: Any, first: Any, final: Any, tau: Any) -> Any:
    return final + (first - final) * np.exp(-t / tau)


def _stretched(t: Any, amplitude: Any, tau: Any, beta: Any) -> Any:
    return amplitude * np.exp(-((t / tau) ** beta))


def _dose_response(dose: Any, bottom: Any, top: Any, half: Any, hill: Any) -> Any:
    return bottom + (top - bottom) / (1 + (half / dose) ** hill)


def _gompertz(t: Any, limit: Any, delay: Any, rate: Any) -> Any:
    return limit * np.exp(-delay * np.exp(-rate * t))


def _absorption(t: Any, dose: Any, uptake: Any, clearance: Any) -> Any:
    return dose * (np.exp(-clearance * t) - np.exp(-uptake * t))


def _wave(t: Any, amplitude: Any, omega: Any, phase: Any, mean: Any) -> Any:
    return amplitude * np.sin(omega * t + phase) + mean


def _ringing(t: Any, amplitude: Any, tau: Any, frequency: Any) -> Any:
    return amplitude * np.exp(-t / tau) * np.cos(2 * np.pi * frequency * t)


def _low_pass(frequency: Any, gain: Any, corner: Any) -> Any:
    return gain / np.sqrt(1 + (frequency / corner) ** 2)


def _log_normal(size: Any, count: Any, median: Any, spread: Any) -> Any:
    return count * np.exp(-(np.log(size / median) ** 2) / (2 * spread**2))


def _learning(n: Any, gap: Any, exponent: Any, floor: Any) -> Any:
    return gap * n**-exponent + floor


def _cubic(x: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return ((a * x + b) * x + c) * x + d


MODELS = {
    "lorentzian": Model(_lorentzian, lambda a, w: [1, a + 0.62 * w, w / 15, 0.4], "yx-y", PLACED),
    "step": Model(_step, lambda a, w: [0.5, a + 0.3 * w, w / 12, 2], "yx-y", PLACED),
    "dip": Model(_dip_on_slope, lambda a, w: [1, a + 0.7 * w, w / 12, 0.4, 3], "yx-yy", PLACED),
    "doublet": Model(_doublet, lambda a, w: [1, a + 0.3 * w, 0.6, a + 0.6 * w, w / 11], "yxyx-", PLACED),
    "charging": Model(_charging, lambda a, w: [1, w / 3.5], "y-", ELAPSED),
    "relaxation": Model(_relaxation, lambda a, w: [4, 3, w / 5], "yy-", ELAPSED),
    "stretched": Model(_stretched, lambda a, w: [1, w / 4, 0.65], "y--", ELAPSED),
    "dose-response": Model(_dose_response, lambda a, w: [0.2, 1.2, w / 4, 2.5], "yy--", ELAPSED),
    "gompertz": Model(_gompertz, lambda a, w: [1, 6, 6 / w], "y--", ELAPSED),
    "absorption": Model(_absorption, lambda a, w: [1.5, 14 / w, 2.5 / w], "y--", ELAPSED),
    "wave": Model(_wave, lambda a, w: [0.5, 23 / w, 0.8, 1], "yf-y", ELAPSED),
    "ringing": Model(_ringing, lambda a, w: [1, w / 2.5, 4.3 / w], "y-f", ELAPSED),
    "low-pass": Model(_low_pass, lambda a, w: [1, w / 6], "y-", ELAPSED),
    "log-normal": Model(_log_normal, lambda a, w: [1, w / 5, 0.45], "y--", ELAPSED),
    "learning": Model(_learning, lambda a, w: [0.3 * w**0.4, 0.4, 0.5], "yfy", ELAPSED),
    "cubic": Model(
        _cubic, lambda a, w: list(np.poly(a + w * np.array([0.1, 0.5, 0.8])) * 9 / w**3), "yyyy", PLACED[:4]
    ),
}


class Fit:
    """Noisy data from one model, with a start of one kind, and the minimum next to the true parameters.

    Attributes:
        options: The further arguments of `curve_fit`.
    """

    def __init__(self, name: str, seed: int) -> None:
        self.f, truth_of, letters, axes = MODELS[name]
        self.start = STARTS[seed % len(STARTS)]
        random = np.random.default_rng([seed, *name.encode()])
        kinds = np.array(list(letters))
        first, width = axes[random.integers(len(axes))]
        unit = random.choice(UNITS)
        count = random.integers(30, 120)
        self.x = first + width * np.linspace(0.015, 1.0, count)
        truth = np.array(truth_of(first, width), dtype=float) * np.where(kinds == "y", unit, 1.0)
        self.y = self.f(self.x, *truth) + unit * random.choice([0.004, 0.025]) * random.normal(size=count)

        spread = np.select([kinds == "x", kinds == "f"], [width / 25, truth / 25], truth / 4)
        close = truth + spread * random.uniform(-1.0, 1.0, truth.size)
        starts = {"close": close, "unit amplitudes": np.where(kinds == "y", 1.0, close), "none": None}
        self.options = {"p0": starts[self.start]}
        if random.random() < 0.25:
            self.options["bounds"] = (np.where(truth > 0.0, 0.0, -np.inf), np.inf)

        self.best = self._polished(truth)
        self.variance = self.squares(self.best) / (count - truth.size)

    def residuals(self, parameters: Any) -> Any:
        """Return the model less the data."""
        return self.f(self.x, *parameters) - self.y

    def squares(self, parameters: Any) -> float:
        """Return the sum of their squares."""
        return float(np.sum(self.residuals(parameters) ** 2))

    def jacobian(self, parameters: Any) -> Any:
        """Return their Jacobian by complex steps, which is exact to rounding."""
        steps = 1e-30 * np.where(parameters != 0.0, np.abs(parameters), 1.0)
        return (
            np.column_stack([self.residuals(parameters + 1j * step).imag for step in np.diag(steps)]) / steps
        )

    def _polished(self, truth: Any) -> Any:
        length = np.sqrt(self.squares(truth))
        units = length / np.linalg.norm(self.jacobian(truth), axis=0)
        found = least_squares(
            lambda z: self.residuals(truth + units * z) / length,
            np.zeros(truth.size),
            lambda z: self.jacobian(truth + units * z) * units / length,
            method="lm",
        )
        return truth + units * found.x

    def is_right(self, parameters: Any, covariance: Any) -> bool:
        """Tell whether χ² is within 0.01 of that minimum's, and each error within 5% of the exact one."""
        if not self.squares(parameters) <= self.squares(self.best) + 0.01 * self.variance:
            return False
        jacobian = self.jacobian(parameters)
        lengths = np.linalg.norm(jacobian, axis=0)
        errors = np.sqrt(self.variance) * np.linalg.norm(np.linalg.pinv(jacobian / lengths), axis=1) / lengths
        return bool(np.allclose(np.sqrt(covariance.diagonal()), errors, rtol=0.05, atol=0.0))
