"""A quadratic model that lies below the function, so that the gain it promises is on the high side."""

import math

import numpy as np

from lincon.check.local import LocalProblem
from lincon.check.secants import Secants
from lincon.check.subproblem import Minimiser, whitening
from lincon.linalg.arrays import EPS, Array, finite, norm, peak, squared
from lincon.problem.sampling.limits import WILDEST


class QuadraticModel:
    """The curvature that secants have shown, and very little in all other directions.

    Args:
        local: The local problem.
        gradient: Its gradient at the point.
        units: Those that probes along the axes have measured. By default they come from slopes and secants.

    Attributes:
        units: For each variable, the step over which it changes f by the tolerance's height, at the most.
        curvature: That along the latest secant, over a step relative to the sizes of the variables.
    """

    def __init__(self, local: LocalProblem, gradient: Array, units: Array | None = None) -> None:
        self._local = local
        self._tolerance = local.tolerance
        self._measured = units
        self.gradient = gradient
        self.secants = Secants(gradient.size, local.tolerance)
        self.curvature = 0.0
        self._terms = np.abs(gradient) + local.steps.polytope.combined_terms(
            local.steps.signed[gradient.size :]
        )
        width = local.problem.polytope.upper - local.problem.polytope.lower
        self._longest = np.where(width > 0.0, width, local.size)
        self._measure_units()

    def confine(self, s: Array) -> bool:
        """Note that f has not fallen along a step as promised, and tell whether that changes the model.

        The `reach` of a variable is its unit, but at most the width of its bounds. It is cut to the
        variable's size if the step has moved it by half of that, and by half as much as any other.
        """
        size = self._local.size
        far = (2.0 * np.abs(s / size) >= max(peak(s / size), 1.0)) & (self.reach > size)
        self._longest = np.where(far, size, self._longest)
        self._measure_units()
        return bool(far.any())

    def recall(self) -> None:
        """Take in the steps of the run. Noise blurs them, and at a saddle they bound nothing."""
        is_usable = not (self._tolerance.is_noisy or self._local.thorough)
        if is_usable:
            for s, y, rise, error in self._local.secants():
                if norm(s) and finite(y) and self.secants.count < s.size:
                    self._note_curvature(s, y)
                    self.secants.recall(s, y, rise - float(self.gradient @ s), error)
        self._measure_units()

    def learn(self, s: Array, y: Array) -> None:
        """Take in a probe."""
        self._note_curvature(s, y)
        self.secants.insist(s, y)
        self._measure_units()

    def renew(self, gradient: Array, steps: Array, changes: Array) -> None:
        """Begin again from this gradient, and these probes (rows), of which the first take precedence."""
        self.gradient = gradient
        self.secants = Secants(gradient.size, self._tolerance)
        for s, y in zip(steps, changes, strict=True):
            self.secants.add(s, y, 4.0 * self._local.error)
        self.recall()

    def _note_curvature(self, s: Array, y: Array) -> None:
        length = squared(s / self._local.size)
        if length and not self.curvature:
            self.curvature = abs(float(s @ y)) / length

    def _measure_units(self) -> None:
        height = self._tolerance.height
        rows = self.secants.rows
        local = self._local
        diagonal = np.einsum("ij,ij->j", rows, rows)
        spread = diagonal.size / max(len(rows), 1)  # k secants hold about k/n of a diagonal
        slopes = np.maximum(np.abs(self.gradient), np.sqrt(diagonal * spread) * math.sqrt(height))
        if local.problem.is_large and local.problem.is_nonlinear:  # a state matters through its constraints
            slopes = np.maximum(slopes, self._terms)
        self.units = height / slopes if self._measured is None else self._measured
        # A variable that f has never depended on moves only to let others move.
        reach = np.where(self.units < WILDEST * local.size, self.units, 1e3 * local.size)
        self.reach = np.minimum(reach, self._longest)
        self._softest = self.secants.softest(diagonal)
        self.rounding = 8.0 * EPS * (self._terms + diagonal * np.abs(local.x))

    def lengths(self, with_valleys: bool = True) -> Array:
        """Return the ℓ in the model's Hessian `diag(ℓ)⁻² + W Wᵀ`, where `Wᵀ` is `secants.rows`.

        The diagonal is the curvature that is assumed, and not measured: `height / Lᵢ²`, with Lᵢ the `reach`
        lengthened by the softest valley seen. `with_valleys` allows for valleys that were not seen: Lᵢ is
        then at least |xᵢ|, and only the share `softest_valley` of that curvature is assumed.
        """
        tolerance = self._tolerance
        lengths = self.reach / math.sqrt(self._softest)
        if with_valleys:
            lengths = np.maximum(lengths, self._local.magnitudes) / math.sqrt(tolerance.softest_valley)
        # A slope within its own rounding must promise nothing.
        of_rounding = self.rounding * math.sqrt(4.0 * lengths.size / tolerance.gain)
        return np.asarray(1.0 / np.hypot(math.sqrt(tolerance.height) / lengths, of_rounding))

    def bound(self) -> float:
        """Return a bound on the gain that costs no quadratic program."""
        return self._local.steps.bound(self.gradient, self.lengths(), self.secants.rows)

    def minimise(self, with_valleys: bool = True) -> Minimiser:
        """Return the best feasible step, and its gain."""
        return self._local.steps.minimise(
            self.gradient, self.lengths(with_valleys), self.secants.rows, self._tolerance.gain
        )

    def is_measured(self, found: Minimiser) -> bool:
        """Tell whether measured curvature or constraints end a step, and not the curvature assumed.

        That is so if the assumed term of the model, ½‖step / lengths‖², is at most an eighth of the gain.
        """
        return 4.0 * squared(found.step / self.lengths()) <= found.gain < math.inf

    def metric(self) -> Array | None:
        """Return a factor of the inverse Hessian for a method to go on with, if it is known on the face."""
        local = self._local
        lengths = self.lengths(with_valleys=False)
        if local.problem.is_large or self.secants.count + local.steps.working.size < lengths.size:
            return None
        return lengths[:, None] * whitening(self.secants.rows * lengths)
