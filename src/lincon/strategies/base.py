"""What all strategies share."""

from typing import Any, TypeAlias

import attrs

Memory: TypeAlias = dict[str, Any]
"""A run's scratch space for one strategy. Strategies are frozen settings, and keep all state here."""

POSITIVE = [attrs.validators.gt(0.0)]
FRACTION = [attrs.validators.gt(0.0), attrs.validators.lt(1.0)]
