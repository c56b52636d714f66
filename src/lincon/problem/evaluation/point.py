"""A point, which carries all that is known at it."""

import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from lincon.lazy import lazy
from lincon.linalg.arrays import Array, Mask, finite, frozen, inner, peak
from lincon.linalg.matrices import entries_of, is_finite
from lincon.problem.evaluation.linearisation import Linearisation, LinearisedConstraints
from lincon.problem.evaluation.space import TIGHT
from lincon.problem.sampling.accurate import AccurateJacobian
from lincon.problem.sampling.gradient import Gradient

if TYPE_CHECKING:
    from lincon.problem.evaluation.scaled import ScaledProblem

MAX_REFINEMENTS = 4
"""How often a point's derivatives are taken again. At a jump or a kink, each estimate calls for another."""


@attrs.define(eq=False, slots=False, auto_attribs=False)
class Point:
    """A point in a problem's scaled variables. Each fact about it is worked out when it is first read.

    The attributes `known_…` hold a fact only if it has been paid for already, and else None.

    Attributes:
        value: The objective, or inf where it is undefined or may not be called.
        error: The likely error of `gradient * size`, in the Euclidean norm. It is 0 until differences are
            taken.
        is_guessed: Whether a strategy has put an estimate of its own in the place of differences.
        needs_differences: Whether such an estimate has been dropped, so that none is taken again.
    """

    x: Array = attrs.field(on_setattr=attrs.setters.frozen)
    value: float = attrs.field(on_setattr=attrs.setters.frozen)
    problem: "ScaledProblem" = attrs.field(on_setattr=attrs.setters.frozen, repr=False)

    known_gradient: Gradient | None = None
    known_residuals: Array | None = None
    raw_residuals: Array | None = None  # the same, with their noise
    known_jacobian: Any = None
    known_accurate_jacobian: AccurateJacobian | None = None
    error: float = 0.0
    is_guessed: bool = False
    needs_differences: bool = False
    _terms: float = 0.0  # Σ |xᵢ ∂f/∂xᵢ|, by which the rounding of x moves f
    _refinements: int = 0
    _linearised: LinearisedConstraints | None = None

    # Where it lies.

    @lazy
    def size(self) -> Array:
        """For each variable, the length that its changes are relative to."""
        return frozen(self.problem.space.size(self.x))

    @lazy
    def extent(self) -> float:
        """The largest of the sizes, which distances are relative to."""
        return peak(self.size)

    @lazy
    def feasibility_scale(self) -> float:
        """The length that violations of the bounds and rows are relative to."""
        return self.problem.space.feasibility_scale(self.x, self.extent)

    @lazy
    def slack(self) -> Array:
        """The distance to each side of each bound and row."""
        return frozen(self.problem.polytope.slack(self.x))

    @lazy
    def tight(self) -> Mask:
        """Which of those are active, equalities included."""
        tight = self.problem.space.tight(self.slack, self.size)
        tight.flags.writeable = False
        return tight

    # The objective.

    @lazy
    def gradient(self) -> Array:
        """The gradient, which is not finite where it is undefined."""
        gradient = self.problem.differentiate(self)
        self.adopt(gradient)
        return gradient.vector

    @property
    def estimate(self) -> Gradient:
        """The same, with what is known of its accuracy."""
        if self.known_gradient is None:
            self.adopt(self.problem.differentiate(self))
        assert self.known_gradient is not None
        return self.known_gradient

    @property
    def rounding(self) -> float:
        """The error of the value that its floating-point type and the rounding of x explain."""
        return self.problem.objective.precision * (abs(self.value) + self._terms)

    @property
    def noise(self) -> float:
        """The change of the value nearby that noise or rounding could explain."""
        return max(self.problem.noise.objective or 0.0, self.rounding)

    def adopt(self, gradient: Gradient) -> None:
        """Take this for the gradient."""
        terms = gradient.terms or inner(np.abs(gradient.vector), np.abs(self.x))
        vars(self).update(
            known_gradient=gradient,
            gradient=frozen(gradient.vector),
            error=gradient.error,
            is_guessed=gradient.is_guessed,
            _terms=terms if terms < math.inf else 0.0,
        )

    def forget_guess(self) -> bool:
        """Drop a gradient that was guessed, and tell whether there was one."""
        if not self.is_guessed:
            return False
        for fact in ("known_gradient", "gradient", "error", "is_guessed", "_terms"):
            delattr(self, fact)
        self.needs_differences = True
        return True

    def use_differences(self) -> None:
        """Let differences give the gradient, unless the user gave it."""
        self.forget_guess()
        self.needs_differences = True

    # The nonlinear constraints, of which there may be none.

    @lazy
    def residuals(self) -> Array:
        """Their residuals, each of which is 0 within its noise."""
        nonlinear = self.problem.nonlinear
        self.raw_residuals = nonlinear.requested(self.x)
        self.known_residuals = frozen(nonlinear.without_noise(self.raw_residuals))
        return self.known_residuals

    @property
    def violations(self) -> Array:
        """The part of each residual that violates its constraint."""
        return self.problem.constraints.violations(self.residuals)

    @lazy
    def jacobian(self) -> Any:
        """The Jacobian of the residuals, by feasible differences where none was given. It may be sparse."""
        nonlinear = self.problem.nonlinear
        jacobian = self._adopt_jacobian(nonlinear.jacobian_at(self))
        if nonlinear.hints_at_noise(self):
            self.measure_constraint_noise(self.size)
            jacobian = self._adopt_jacobian(nonlinear.jacobian_at(self))
        return jacobian

    @property
    def linearised(self) -> LinearisedConstraints:
        """Their linearisation. It is the same object until a residual, the Jacobian or a facet changes."""
        facets = self.problem.constraints.facets
        if self._linearised is None or self._linearised.facets_version != facets.version:
            self._linearised = LinearisedConstraints(self)
        return self._linearised

    def measure_constraint_noise(self, size: Array) -> None:
        """Measure their noise anew, over steps relative to these sizes."""
        self.problem.nonlinear.measure_noise(self.x, size)
        self._forget_residuals()

    def _adopt_jacobian(self, jacobian: Any) -> Any:
        vars(self).update(jacobian=jacobian, known_jacobian=jacobian, _linearised=None)
        frozen(entries_of(jacobian))
        return jacobian

    def _forget_residuals(self) -> None:
        vars(self).pop("residuals", None)
        vars(self).update(known_residuals=None, _linearised=None)

    # The residuals of a fit.

    @lazy
    def plain_residuals(self) -> Array:
        """Those that the user's function returns, before any loss is applied. The value must be finite."""
        assert self.problem.fit is not None
        return self.problem.fit.objective.residuals(self.problem.space.to_user(self.x))

    @lazy
    def fit_residuals(self) -> Array:
        """The vector r with `value = r @ r / 2`. It is empty unless the problem is a fit."""
        fit = self.problem.fit
        if fit is None or self.value == math.inf:
            return np.full(fit.objective.count if fit else 0, np.nan)
        return frozen(fit.squares.softened(self.plain_residuals)[0].view())

    @property
    def fit_jacobian(self) -> Any:
        """The Jacobian of r, which is not finite where it is undefined."""
        jacobian = self.estimate.jacobian
        return np.full((self.fit_residuals.size, self.x.size), np.nan) if jacobian is None else jacobian

    def accurate_fit(self) -> tuple[Linearisation, Array]:
        """Return the plain residuals with the user's Jacobian, or else a measured one; and its errors."""
        problem = self.problem
        assert problem.fit is not None
        if problem.has_gradient:
            jacobian = problem.fit.given_jacobian(self.x)
            plain = Linearisation(self.plain_residuals, jacobian)
            errors = problem.fit.objective.column_errors
            if problem.is_large or not np.any(errors):
                return plain, np.zeros((0, self.x.size))
            return plain, np.diag(errors * plain.column_lengths)
        measured = self.known_accurate_jacobian or self.measure_jacobian()
        return Linearisation(self.plain_residuals, measured.matrix), measured.errors

    def measure_jacobian(self, with_noise: bool = False) -> AccurateJacobian:
        """Measure the Jacobian of the plain residuals, and if asked their noise. It replaces differences."""
        assert self.problem.fit is not None
        self.known_accurate_jacobian = self.problem.fit.measure_jacobian(self, with_noise)
        if not self.problem.has_gradient:
            self.use_accurate_gradient()
        return self.known_accurate_jacobian

    def use_accurate_gradient(self) -> None:
        """Take the gradient from the accurate Jacobian, which is measured now if it is not known."""
        assert self.problem.fit is not None
        self.adopt(self.problem.fit.accurate_gradient(self))

    def borrow_jacobian(self, other: "Point") -> None:
        """Take the accurate Jacobian of a point so near that this one lies within its steps."""
        self.known_accurate_jacobian = other.known_accurate_jacobian

    # Better derivatives.

    def refine(self) -> bool:
        """Take the derivatives again if they can be made more accurate, and tell whether they were."""
        problem = self.problem
        problem.requests.note()
        if self.forget_guess():
            return True
        self._refinements += 1
        if self._refinements > MAX_REFINEMENTS:
            return False
        is_improved = self._refine_gradient()
        if not problem.is_nonlinear:
            return is_improved
        if self._refinements == 1 and self._finds_noisier_constraints():
            is_improved = True
            self._forget_residuals()
        if is_improved:
            jacobian = problem.nonlinear.jacobian_at(self)
            if is_finite(jacobian):
                self._adopt_jacobian(jacobian)
        return is_improved

    def _refine_gradient(self) -> bool:
        problem = self.problem
        before = self.estimate
        problem.steps.drop_stated()
        if problem.has_gradient or (problem.fit and problem.steps.accurate):
            is_improved = problem.steps.turn_central() and not problem.constraints.has_jacobians
        else:
            is_improved = problem.differences.refine(self)
            if is_improved:
                self.adopt(problem.differences.estimate(self))
        if finite(self.gradient):
            return is_improved
        self.adopt(before)  # longer steps have met undefined values, so the old ones must do
        return False

    def _finds_noisier_constraints(self) -> bool:
        """Measure their noise, unless it can have spoilt neither a Jacobian nor the point's feasibility."""
        if self.problem.constraints.has_jacobians:
            terms = Linearisation(self.residuals, self.jacobian).terms(self.size)
            if (np.abs(self.violations) <= TIGHT * terms).all():
                return False
        return self.problem.nonlinear.measure_noise(self.x, self.size)
