"""The conditions under which every run of a study is made."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import attrs


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def read_seeds(seed: Any) -> list[Any]:
    """Return the one seed or the several as a list. `Settings` checks each."""
    seeds = list(seed) if isinstance(seed, Iterable) and not isinstance(seed, str) else [seed]
    if not seeds or any(seeds.count(each) > 1 for each in seeds):
        raise ValueError(f"seed needs one or more numbers, no two the same, not {seeds!r}.")
    return seeds


def read_starts(starts: Any) -> range:
    """Return the numbers of the starts."""
    if isinstance(starts, bool) or not (isinstance(starts, numbers.Integral) and int(starts) >= 1):
        raise ValueError(
            f"starts counts those of each problem, and must be a whole number, 1 or more, not {starts!r}."
        )
    return range(int(starts))


@attrs.frozen(kw_only=True)
class Settings:
    """The arguments of `run_study` that change what a run does."""

    gradient: bool
    hessian: bool
    noise: float
    gradient_noise: float
    seed: int
    budget: float
    time_limit: float | None

    @classmethod
    def checked(
        cls,
        gradient: Any,
        hessian: Any,
        noise: Any,
        gradient_noise: Any,
        seed: Any,
        budget: Any,
        time_limit: Any,
    ) -> "Settings":
        """Check a user's values, and convert them to the plain types that a file can hold."""
        if gradient not in (True, False):
            raise TypeError(f"gradient must be True or False, not {gradient!r}.")
        if hessian not in (True, False, None):
            raise TypeError(f"hessian must be True, False or None, not {hessian!r}.")
        if hessian and not gradient:
            raise ValueError("Hessians are passed only with the gradient. Leave out hessian or gradient.")
        if not (_is_number(noise) and 0.0 <= noise < 0.1):
            raise ValueError(f"noise is relative to max(1, |f|), and must lie in [0, 0.1), not {noise!r}.")
        if not (_is_number(gradient_noise) and 0.0 <= gradient_noise < 1.0):
            raise ValueError(
                "gradient_noise is relative to max(1, max|g|), and must lie in [0, 1), "
                f"not {gradient_noise!r}."
            )
        if gradient_noise and not gradient:
            raise ValueError("A gradient that is withheld can have no noise. Leave out one of the two.")
        if not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
            raise ValueError(f"seed must be a whole number, 0 or more, or a list of them, not {seed!r}.")
        if not (_is_number(budget) and budget > 0):
            raise ValueError(
                f"budget counts n + 1 evaluations, and must be a positive number, not {budget!r}."
            )
        if not (time_limit is None or (_is_number(time_limit) and time_limit > 0)):
            raise ValueError(f"time_limit must be a positive number of seconds, or None, not {time_limit!r}.")
        return cls(
            gradient=bool(gradient),
            hessian=bool(gradient if hessian is None else hessian),
            noise=float(noise),
            gradient_noise=float(gradient_noise),
            seed=int(seed),
            budget=float(budget),
            time_limit=None if time_limit is None else float(time_limit),
        )
