"""The rules of a barrier rule."""

import itertools
import math
from functools import partial

from lincon.strategies import BarrierRule, BarrierState, Memory
from lincon.testing.hosting import require_solutions, transcript
from lincon.testing.rules import Kind, require, rule


def _state(mu: float, is_centred: bool, error: float) -> BarrierState:
    return BarrierState(mu=mu, gap=mu, is_centred=is_centred, error=error, predict=lambda: mu / 2.0)


@rule("It returns a finite number that is at least 0, in any units of f, and where `error` is NaN too.")
def returns_a_parameter(barrier: BarrierRule) -> None:
    for mu, is_centred, error in itertools.product((1e-30, 1.0, 1e30), (False, True), (1.0, math.nan)):
        target = barrier.target(_state(mu, is_centred, error), Memory())
        is_valid = isinstance(target, float | int) and 0.0 <= target < math.inf
        require(is_valid, f"With mu = {mu} and error = {error} it returned {target!r}.")


@rule("If each barrier problem is solved in one step, 100 steps lower μ to a billionth.")
def tends_to_zero(barrier: BarrierRule) -> None:
    memory = Memory()
    mu = 1.0
    for _ in range(100):
        mu = barrier.target(_state(mu, True, mu), memory)
        if mu <= 1e-9:
            return
    require(False, f"It came down from 1 to {mu:.1e}.")


@rule("With it, `interior` solves small convex problems, under nonlinear constraints too.")
def reaches_the_minimum(barrier: BarrierRule) -> None:
    require_solutions("barrier", barrier)


KIND = Kind(
    "barrier",
    BarrierRule,
    (returns_a_parameter, tends_to_zero, reaches_the_minimum),
    partial(transcript, "barrier"),
)
