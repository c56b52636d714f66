"""Tell when the last digits of a run would cost more than the check's own values do."""

from lincon.schemes.base import Setup

GONE = 1e-13
"""Once f is this share of the run's drop, the check can judge it as a minimum of 0."""

TRIFLE = 1e-9
"""A promised gain of this share of f, and of the drop, is well within what the check allows."""

SETTLED, SETTLED_BY_VALUES = 1e-12, 1e-10
"""Steps of any length are taken down to these shares. They leave x good to about 1e-6, and 1e-5."""

WORTHLESS = 1e-7
"""A gain of this share is what the check allows."""

UNRESOLVED = 1e-6
"""A relative step that forward differences give to a few per cent at best."""

LINEAR, NEAR = 3.0, 1e-2
"""At a singular minimum a step gains less than this many times what it leaves; and it must be this short."""


class Finish:
    """Ends a scheme early. The check decides as ever, so a wrong call costs evaluations and nothing else."""

    def __init__(self, setup: Setup, enabled: bool) -> None:
        self._first, self._enabled = setup.start.value, enabled and not setup.exacting
        self._ftol, self._exact, self._nearby = setup.ftol, setup.problem.exact, setup.nearby

    def is_singular(self, value: float, decrease: float, length: float) -> bool:
        """Tell whether f has vanished, and now only falls by a fixed factor at each step."""
        return self._is_gone(value) and decrease < LINEAR * abs(value) and length <= NEAR

    def is_settled(self, value: float, promised: float) -> bool:
        """Tell whether the model promises so little that the check should need no more steps."""
        return self._is_within(SETTLED if self._exact else SETTLED_BY_VALUES, value, promised)

    def has_run_out(self, value: float, decrease: float) -> bool:
        """Tell whether the last step gained nothing of worth, so that finer differences can wait."""
        return not self._exact and decrease > 0.0 and self._is_within(WORTHLESS, value, decrease)

    def is_spent(self, value: float, promised: float, length: float) -> bool:
        """Tell whether forward differences have run out, with nothing of worth left for finer ones."""
        return (self._is_within(TRIFLE, value, promised) or self._is_gone(value)) and length <= UNRESOLVED

    def _is_within(self, share: float, value: float, promised: float) -> bool:
        return self._enabled and promised <= min(share * min(abs(value), self._first - value), self._ftol)

    def _is_gone(self, value: float) -> bool:
        return self._enabled and abs(value) <= min(
            GONE * (self._nearby / 2.0 or self._first - value), self._ftol
        )
