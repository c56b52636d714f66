"""Every built-in scheme and strategy passes the kit that others are asked to pass."""

from lincon.plugins.hooks import PART_KINDS
from lincon.plugins.registry import entries
from lincon.strategies import MaxIterations, ProjectedGradient, SmallStep
from lincon.testing import parametrize_with_checks

BUILT_IN = [entry.create() for kind in PART_KINDS for entry in entries(kind)]


@parametrize_with_checks([*BUILT_IN, (ProjectedGradient() & SmallStep()) | MaxIterations(5)])
def test_conforms(strategy, check):
    check(strategy)
