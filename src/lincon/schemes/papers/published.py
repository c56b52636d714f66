"""What the schemes of the papers have in common: each can be run as printed."""

import attrs

from lincon.schemes.contract import Scheme
from lincon.strategies.base import TRUTH
from lincon.strategies.settings import settings_of


@attrs.frozen(kw_only=True, repr=False)
class PublishedScheme(Scheme):
    """A paper's iteration. A subclass needs `repr=False` to keep this text."""

    safeguards: bool = attrs.field(default=True, validator=TRUTH)

    def __repr__(self) -> str:
        # Study files know a solver by this text, and older ones lack the setting.
        settings = settings_of(self)
        if self.safeguards:
            del settings["safeguards"]
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in settings.items())})"
