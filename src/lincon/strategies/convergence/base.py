"""The contract of a stopping test, and how tests combine."""

from abc import abstractmethod
from typing import ClassVar, NoReturn

import attrs

from lincon.strategies.base import Memory, Part
from lincon.strategies.convergence.iterate import Iterate


@attrs.frozen(kw_only=True)
class ConvergenceTest(Part):
    """Says when to stop. `a | b` stops when either does, and `a & b` when both do at one iterate.

    No test can declare success: the solver checks optimality itself once the run has stopped. If
    that finds a lower point the run goes on, unless the test fired on a plain slope, or the option
    `check_restarts` is off. `maxiter`, `maxfev`, `ftol` and `gtol` stop a run beside it.

    Attributes:
        converges: Whether firing suggests a minimum. Set it to False for a budget, so that no evaluations
            are spent on the check, and the run never counts as a success.
    """

    converges: ClassVar[bool] = True

    @abstractmethod
    def fires(self, state: Iterate, memory: Memory) -> bool:
        """Tell whether to stop at this iterate.

        It sees every iterate once and in order, the start included, whatever other tests say. Fields that
        are unknown are NaN, and should not make it fire.

        Args:
            state: The iterate.
            memory: A dict of this test's own that lasts for the run.
        """

    def __or__(self, other: "ConvergenceTest") -> "ConvergenceTest":
        return (
            Combination(tests=(self, other), both=False)
            if isinstance(other, ConvergenceTest)
            else NotImplemented
        )

    def __and__(self, other: "ConvergenceTest") -> "ConvergenceTest":
        return (
            Combination(tests=(self, other), both=True)
            if isinstance(other, ConvergenceTest)
            else NotImplemented
        )

    def __bool__(self) -> NoReturn:
        raise TypeError("Combine stopping tests with | and &. `or` and `and` would drop one of them.")


@attrs.frozen(kw_only=True, repr=False)
class Combination(ConvergenceTest):
    """Two tests joined by `&` or `|`."""

    tests: tuple[ConvergenceTest, ConvergenceTest]
    both: bool

    def fires(self, state: Iterate, memory: Memory) -> bool:
        return bool(fired(self, state, memory))

    def __repr__(self) -> str:
        words = (
            f"({t!r})" if isinstance(t, Combination) and t.both != self.both else repr(t) for t in self.tests
        )
        return (" & " if self.both else " | ").join(words)


def fired(test: ConvergenceTest, state: Iterate, memory: Memory) -> list[ConvergenceTest]:
    """Return the simple tests that together make `test` fire: none if it does not."""
    if not isinstance(test, Combination):
        return [test] if test.fires(state, memory) else []
    # A test of the user's may hand an inner one a plain dict.
    own = memory if isinstance(memory, Memory) else memory.setdefault("combined", Memory())
    left = fired(test.tests[0], state, own.part("left"))
    right = fired(test.tests[1], state, own.part("right"))
    return left + right if (left and right) or not test.both else []
