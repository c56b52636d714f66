"""The conditions under which every run of a study is made."""

import math
import numbers
from typing import Any

import attrs


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


@attrs.frozen(kw_only=True)
class Settings:
    """The arguments of `run_study` that change what a run does."""

    gradient: bool
    noise: float
    seed: int
    budget: float
    time_limit: float | None

    @classmethod
    def checked(cls, gradient: Any, noise: Any, seed: Any, budget: Any, time_limit: Any) -> "Settings":
        """Check a user's values, and convert them to the plain types that a file can hold."""
        if gradient not in (True, False):
            raise TypeError(f"gradient must be True or False, not {gradient!r}.")
        if not (_is_number(noise) and 0.0 <= noise < 0.1):
            raise ValueError(f"noise is relative to max(1, |f|), and must lie in [0, 0.1), not {noise!r}.")
        if not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
            raise ValueError(f"seed must be a whole number, 0 or more, not {seed!r}.")
        if not (_is_number(budget) and budget > 0):
            raise ValueError(
                f"budget counts n + 1 evaluations, and must be a positive number, not {budget!r}."
            )
        if not (time_limit is None or (_is_number(time_limit) and time_limit > 0)):
            raise ValueError(f"time_limit must be a positive number of seconds, or None, not {time_limit!r}.")
        return cls(
            gradient=bool(gradient),
            noise=float(noise),
            seed=int(seed),
            budget=float(budget),
            time_limit=None if time_limit is None else float(time_limit),
        )
