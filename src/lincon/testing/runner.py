"""Choose the checks for a strategy, and run them or hand them to pytest."""

import inspect
import traceback
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from lincon.plugins.hooks import describe_unknown
from lincon.testing.common import COMMON_CHECKS
from lincon.testing.kinds import kind_of
from lincon.testing.rules import Check, ConformanceError

if TYPE_CHECKING:
    import pytest


def check_strategy(strategy: object, *, expected_failures: Mapping[str, str] | None = None) -> None:
    """Run every check that applies to a strategy. This needs no test framework.

    Args:
        strategy: An instance of one of the base classes in `lincon.strategies`, or of a `Scheme`.
        expected_failures: The names of checks that it is meant to fail, each with the reason.

    Raises:
        ConformanceError: It broke a rule, or passed a check that it was expected to fail. The message
            has a paragraph for each.
    """
    checks = checks_for(strategy)
    expected = _known(expected_failures, checks)
    failures = []
    for check in checks:
        try:
            check(strategy)
        except ConformanceError as failure:
            if check.name not in expected:
                failures.append(failure)
        else:
            if check.name in expected:
                failures.append(
                    ConformanceError(f"{strategy!r} passes {check.name}. Stop expecting it to fail.")
                )
    if failures:
        # One error in the strategy usually stops most checks; tell of it once.
        distinct = {_origin(failure): failure for failure in reversed(failures)}
        told = [failure for failure in failures if failure in distinct.values()]
        cause = next((failure.__cause__ for failure in told if failure.__cause__), None)
        raise ConformanceError("\n\n".join(map(str, told))) from cause


def parametrize_with_checks(
    strategies: Iterable[object], *, expected_failures: Mapping[str, str] | None = None
) -> "pytest.MarkDecorator":
    """Make a pytest test of each check of each strategy.

    The decorated function takes `strategy` and `check`, and calls `check(strategy)`.

    Args:
        strategies: Instances of the base classes in `lincon.strategies`, or of schemes.
        expected_failures: The names of checks that they are meant to fail, each with the reason.
    """
    import pytest

    if not isinstance(strategies, Iterable) or not (strategies := list(strategies)):
        raise TypeError(f"Expected a list of one or more strategies, not {strategies!r}.")
    pairs = [(strategy, check) for strategy in strategies for check in checks_for(strategy)]
    expected = _known(expected_failures, [check for _, check in pairs])
    marks = {name: pytest.mark.xfail(reason=reason, strict=True) for name, reason in expected.items()}
    # A repr may hold an address, and pytest-xdist needs the same ids in every process.
    cases = [
        pytest.param(
            strategy, check, id=f"{type(strategy).__name__}-{check.name}", marks=marks.get(check.name, ())
        )
        for strategy, check in pairs
    ]
    return pytest.mark.parametrize(("strategy", "check"), cases)


def checks_for(strategy: object) -> list[Check]:
    """List the checks that the strategy's kind and declared capabilities call for, with any warning."""
    if inspect.isclass(strategy):
        raise TypeError(f"Checks run on an instance, not on a class. Pass {strategy.__name__}().")
    if remark := kind_of(strategy).remark(strategy):
        warnings.warn(remark, stacklevel=3)
    return [check for check in (*kind_of(strategy).checks, *COMMON_CHECKS) if check.applies(strategy)]


def _origin(failure: ConformanceError) -> str:
    """Identify a failure by the line that raised its cause, or else by its message."""
    if failure.__cause__ is None:
        return str(failure)
    return repr(traceback.extract_tb(failure.__cause__.__traceback__)[-1])


def _known(expected_failures: Mapping[str, str] | None, checks: list[Check]) -> Mapping[str, str]:
    names = dict.fromkeys(check.name for check in checks)
    for name in expected_failures or {}:
        if name not in names:
            raise ValueError(describe_unknown("check", name, names))
    return expected_failures or {}
