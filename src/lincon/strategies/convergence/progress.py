"""Tests that suggest convergence. None depends on the units of f or x."""

import attrs

from lincon.strategies.base import NOT_NEGATIVE, Memory
from lincon.strategies.convergence.base import Combination, ConvergenceTest
from lincon.strategies.convergence.iterate import Iterate

USUAL = 1e-7
"""The default's tolerance. A tighter one asks for digits that are of no worth to f."""


@attrs.frozen
class ProjectedGradient(ConvergenceTest):
    """Stop when the relative KKT residual, `state.optimality`, is at most `tolerance`.

    Attributes:
        tolerance: The limit. Unless it is below 1e-7, the test also fires at an iterate that is `settled`.
        estimated: Another limit for gradients that come from differences, whose last digits cost dear.
    """

    tolerance: float = attrs.field(default=1e-8, validator=NOT_NEGATIVE)
    estimated: float | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(NOT_NEGATIVE)
    )

    def fires(self, state: Iterate, memory: Memory) -> bool:
        limit = self.tolerance if state.njev or self.estimated is None else self.estimated
        return state.optimality <= limit or (state.settled and self.tolerance >= USUAL)


@attrs.frozen
class SmallStep(ConvergenceTest):
    """Stop when an iteration changes no variable by more than `tolerance` of its size."""

    tolerance: float = attrs.field(default=1e-10, validator=NOT_NEGATIVE)

    def fires(self, state: Iterate, memory: Memory) -> bool:
        return state.step <= self.tolerance


@attrs.frozen
class SmallDecrease(ConvergenceTest):
    """Stop when an iteration changes f by at most `tolerance` of its whole change since the start."""

    tolerance: float = attrs.field(default=1e-12, validator=NOT_NEGATIVE)

    def fires(self, state: Iterate, memory: Memory) -> bool:
        first: float = memory.setdefault("first", state.fun)
        return abs(state.decrease) <= self.tolerance * abs(first - state.fun)


def with_tolerance(test: ConvergenceTest, tolerance: float) -> ConvergenceTest:
    """Return the test with this tolerance on the projected gradient, which is added if it is missing."""
    changed = _retuned(test, tolerance)
    return test | ProjectedGradient(tolerance) if changed is None else changed


def _retuned(test: ConvergenceTest, tolerance: float) -> ConvergenceTest | None:
    if isinstance(test, ProjectedGradient):
        return attrs.evolve(test, tolerance=tolerance, estimated=None)
    if not isinstance(test, Combination):
        return None
    left, right = (_retuned(part, tolerance) for part in test.tests)
    if left is None and right is None:
        return None
    return attrs.evolve(
        test, tests=(test.tests[0] if left is None else left, test.tests[1] if right is None else right)
    )
