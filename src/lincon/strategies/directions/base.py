"""The contract of a direction set."""

from abc import ABC

import attrs


@attrs.frozen(kw_only=True)
class DirectionSet(ABC):  # noqa: B024
    """Renews the directions of a search without derivatives."""
