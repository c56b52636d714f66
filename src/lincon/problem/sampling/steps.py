"""The one rule for the length of a difference."""

import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array
from lincon.linalg.polytope import Polytope
from lincon.problem.sampling.stencil import WIDEST, Stencil, feasible_stencil

StepRule: TypeAlias = float | Callable[[float, float, bool], float] | None
"""A relative step; a function of the noise, the curvature and whether differences are central; or None."""

HOPELESS = 1e-3
"""A stated step is lengthened to this share of our own. A shorter one would show little but rounding."""


@attrs.define(eq=False)
class Steps:
    """How a run takes differences. It outlives a change of units or of method.

    Attributes:
        central: Whether they are central.
        given: The user's step for each variable, if any.
        is_relative: Whether those are shares of |x|.
        stated: Whether they are in use. They are until the run needs finer derivatives than they give.
        rule: What sets the objective's step, in place of `balanced`.
        accurate: Whether a fit takes accurate Jacobians throughout, because plain ones have stopped it short.
        sizes: Those that the last accurate Jacobian has measured, in the user's variables; or NaN.
    """

    central: bool = False
    given: Array | None = None
    is_relative: bool = False
    stated: bool = attrs.field(default=attrs.Factory(lambda self: self.given is not None, takes_self=True))
    rule: StepRule = None
    accurate: bool = False
    sizes: Array | None = None

    def balanced(self, noise: float, curvature: float) -> float:
        """Return the relative step that balances noise against a function's curvature over unit length."""
        ratio = max(noise / curvature, EPS / 4.0) if curvature else EPS
        return min(math.cbrt(ratio) if self.central else 2.0 * math.sqrt(ratio), WIDEST)

    def of_objective(self, noise: float, curvature: float) -> float:
        """Return the same, unless the method has a rule of its own."""
        rule = self.rule
        if rule is None:
            return self.balanced(noise, curvature)
        step = rule(noise, curvature or noise / EPS or 1.0, self.central) if callable(rule) else rule
        if not (isinstance(step, float | int | np.floating) and 0.0 <= step < math.inf):
            raise ValueError(f"The rule in difference_step returned {step!r}. Return a finite relative step.")
        return min(max(float(step), 4.0 * EPS), WIDEST)

    def given_lengths(self, x: Array, scale: Array) -> Array | None:
        """Return the user's steps at a point, both in the units `scale`."""
        if self.given is None:
            return None
        return self.given * np.where(self.is_relative & (x != 0.0), np.abs(x), 1.0 / scale)

    def stencil(self, polytope: Polytope, x: Array, size: Array, scale: Array, step: float) -> Stencil:
        """Return feasible directions with this relative step, or with the user's, in the variables x."""
        lengths = self.given_lengths(x, scale) if self.stated else None
        if lengths is not None:
            lengths = np.clip(lengths, HOPELESS * step * size, size)
        longest = step if lengths is None else float((lengths / size).max())
        found = feasible_stencil(polytope, x, size, (1.0 + self.central) * longest)
        if lengths is None:
            return found._replace(steps=_representable(x, found.directions, step))
        return found._replace(steps=1.0 / np.abs(found.directions / lengths[:, None]).max(axis=0))

    def follow(self, rule: StepRule) -> None:
        """Let this rule of a method's set the objective's steps."""
        self.rule = rule

    def drop_stated(self) -> None:
        """Take steps of our own from now on, in place of the user's."""
        self.stated = False

    def turn_accurate(self) -> None:
        """Take accurate Jacobians of a fit from now on."""
        self.accurate = True

    def note_sizes(self, sizes: Array) -> None:
        """Keep the sizes that an accurate Jacobian has measured."""
        self.sizes = sizes

    def turn_central(self) -> bool:
        """Take central differences from now on, and tell whether that is a change."""
        forward = not self.central
        self.central = True
        return forward


def _representable(x: Array, directions: Array, step: float) -> Array:
    """Return the step along each direction, moved a little so that its largest variable takes it exactly."""
    largest = (np.abs(x)[:, None] * (directions != 0.0)).argmax(axis=0)
    rates = directions[largest, np.arange(largest.size)]
    with np.errstate(all="ignore"):
        steps = ((x[largest] + step * rates) - x[largest]) / rates
    return np.where(np.abs(steps - step) < step / 2.0, steps, step)
