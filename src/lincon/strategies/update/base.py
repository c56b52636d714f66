"""The contract of an update formula."""

from abc import abstractmethod
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np

from lincon.linalg.arrays import Array, finite
from lincon.strategies.base import Memory, Part

Product: TypeAlias = tuple[Array, Array]

SINGULAR = 1e-12
"""A denominator this small, beside the size of its terms, makes a formula skip the update."""

FAST_FORMS = ("update_inverse", "update_factor")


@attrs.frozen(kw_only=True)
class UpdateFormula(Part):
    """Improves a Hessian estimate from a step s and the change y in the gradient.

    Only `update` is required, and it then works in every method. The other forms are optional, and save
    the O(n³) of going through it. A subclass that overrides `update` does not inherit them, since
    they would bypass it. It may then run differently from its base, and `Solver.composition` says so.

    `memory` is a dict for formulas that look back. It is emptied whenever the estimate is reset or its
    coordinates change, as they do when a constraint enters or leaves the working set. `memory.run` lasts for
    the run, and `memory.secant` holds both values and both gradients of the step.

    The default changes y before the formula sees it, by Powell's damping and by rescaling; the settings
    `damping=0` and `rescale=False` turn those off. A result that is not finite is skipped, and the method
    steps by a positive definite likeness of any other.

    Attributes:
        symmetric: Whether the formula is for Hessians alone. If not, a fit without `jac` hands it the m × n
            Jacobian, with the change of the residuals as y, and `memory.secant` is None.
    """

    symmetric: ClassVar[bool] = False

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        for form in FAST_FORMS:
            if "update" in vars(cls) and form not in vars(cls):
                setattr(cls, form, getattr(UpdateFormula, form))

    @abstractmethod
    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        """Return the next estimate B, normally with `B @ s = y`; or `hessian` itself to skip the update.

        The estimate may be unsymmetric or indefinite, and `s @ y` may have either sign: the method makes
        sure of descent. s is not zero. The result must be finite, and the arguments must not be changed.
        """

    def update_inverse(self, inverse: Array, s: Array, y: Array, memory: Memory) -> Array:
        """Return the inverse of what `update` makes of the inverse of `inverse`, unless that is singular."""
        try:
            hessian = np.linalg.inv(inverse).astype(float)
            updated = shaped(self, hessian, self.update(hessian.copy(), s, y, memory))
            if np.array_equal(updated, hessian):
                return inverse
            return np.linalg.inv(updated).astype(float) if finite(updated) else updated
        except np.linalg.LinAlgError:
            return inverse

    def update_factor(self, s: Array, y: Array, memory: Memory) -> Product | None:
        """Return the update in product form, in coordinates where the present estimate is the identity.

        The result `(a, b)` stands for `T = I + outer(a, b)`, where `T @ T.T` is the next *inverse* estimate
        and `T` is regular. Zeros keep the estimate, and None asks for a reset. This suits only formulas
        that do not depend on the coordinates. Where `update` would not be positive definite, it may use
        another formula. The next call is made in coordinates multiplied by `T`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no product form.")

    @property
    def has_factor_form(self) -> bool:
        """Whether `update_factor` is defined."""
        return type(self).update_factor is not UpdateFormula.update_factor


def shaped(formula: UpdateFormula, estimate: Array, returned: object) -> Array:
    """Return what a formula has made of an estimate, or raise ValueError if it is no such matrix."""
    updated = np.asarray(returned, dtype=float)
    if updated.shape != estimate.shape:
        raise ValueError(
            f"{formula!r} returned shape {updated.shape}. "
            f"Return the next estimate, of shape {estimate.shape}."
        )
    return updated


def lost_forms(formula: UpdateFormula) -> type | None:
    """Return the base class whose product or inverse form this formula has lost by overriding `update`."""
    lost = [form for form in FAST_FORMS if getattr(type(formula), form) is getattr(UpdateFormula, form)]
    owners = (
        base
        for base in type(formula).__mro__
        for form in lost
        if vars(base).get(form) not in (None, getattr(UpdateFormula, form))
    )
    return next(owners, None)
