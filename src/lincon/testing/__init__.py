"""Check that a strategy keeps the contract of its kind.

Examples:
    >>> from lincon.strategies import Backtracking
    >>> from lincon.testing import check_strategy
    >>> check_strategy(Backtracking(shrink=0.3))
"""

from lincon.testing.rules import ConformanceError
from lincon.testing.runner import check_strategy, parametrize_with_checks

__all__ = ["ConformanceError", "check_strategy", "parametrize_with_checks"]
