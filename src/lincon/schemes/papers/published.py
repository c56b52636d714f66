"""What the schemes of the papers have in common: each can be run as printed."""

import attrs

from lincon.schemes.contract import Scheme
from lincon.strategies.base import TRUTH


@attrs.frozen(kw_only=True)
class PublishedScheme(Scheme):
    """A paper's iteration."""

    safeguards: bool = attrs.field(default=True, validator=TRUTH)
