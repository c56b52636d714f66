"""Barnes's method for square systems of equations."""

import math

import numpy as np

from lincon.linalg.arrays import EPS, Array, Mask, finite, norm, peak
from lincon.problem.equations import Equations
from lincon.strategies import Line, Memory, TrialSequence
from lincon.strategies.update.updater import Updater

LONGEST = 100.0
"""No step changes a variable by more than this many times its size, or than this if it is small."""

MAX_IDLE = 20
"""After this many cut steps in a row that gain next to nothing, the residuals are as low as they go."""


class SecantIteration:
    """Steps along `−H F`, where H estimates the inverse Jacobian, searched on the norm of the residuals.

    H starts from the true Jacobian, and returns to it when progress is poor. Once Newton's own step has
    had to be cut a hundredfold, that Jacobian is inverted with a damping that fades with the residuals. Each
    residual is divided by the length of its row, so that its unit does not matter to the search.

    Attributes:
        x: The point, which has the lowest residuals so far.
        residuals: Those at x.
        was_near: Whether a point has passed for a root, with some variables taken to be larger than they are.
        has_new_sizes: Whether those have shrunk since the last step.
    """

    def __init__(self, equations: Equations, x: Array, updater: Updater, search: TrialSequence) -> None:
        self._equations = equations
        self._updater = updater
        self._search = search
        self.x = x
        self.residuals = equations(x)
        self._rates = np.zeros(x.size)
        self._measured_here = self._damped = False
        self._setbacks = math.inf
        self._idle = 0
        self.was_near = False
        self.has_new_sizes = False

    def is_solved(self, tolerance: float, certainly: bool = False) -> bool:
        """Tell whether a relative change of x by `tolerance` could explain each residual.

        Old rates decide whether to look, unless `certainly`; only rates measured at x can say yes.
        """
        if not self.residuals.any():
            return True
        if not (certainly or self._explains(self._rates, self.residuals, tolerance)):
            return False
        equations = self._equations
        while True:
            self._rates = equations.rates(self.x, self.residuals, tolerance, equations.size(self.x))
            if not self._explains(self._rates, self.residuals, tolerance):
                return False
            # A variable far below its size is either 0, or must be found to its own digits.
            small = equations.small(self.x)
            if not small.any() or self._moves_to_zero(small, tolerance):
                return True
            equations.shrink(small)
            self.was_near = True
            self.has_new_sizes = True

    @staticmethod
    def _explains(rates: Array, residuals: Array, tolerance: float) -> bool:
        return bool((np.abs(residuals) <= tolerance * rates).all())

    def _moves_to_zero(self, small: Mask, tolerance: float) -> bool:
        """Set these variables to 0, if the other variables alone explain what is then left."""
        x = np.where(small, 0.0, self.x)
        residuals = self._equations(x) if self.x[small].any() else self.residuals
        if not self._explains(self._rates, residuals, tolerance):
            return False
        if residuals.any():
            size = np.where(small, 0.0, self._equations.size(x))
            if small.all() or not self._explains(
                self._equations.rates(x, residuals, tolerance, size), residuals, tolerance
            ):
                return False
        self.x = x
        self.residuals = residuals
        return True

    def advance(self) -> bool:
        """Move to lower residuals, or return False if even the true Jacobian gains next to nothing."""
        if self.has_new_sizes:  # differences over the old ones may have been far too long
            self.has_new_sizes = False
            self._setbacks = math.inf
            self._damped = False
            self._idle = 0
        while self._idle < MAX_IDLE:
            if self._setbacks > 2:
                self._measure()
            measured, damped = self._measured_here, self._damped
            t = self._step()
            if measured and t < 0.01:
                self._damped = True
                self._setbacks = math.inf
            if t or (measured and damped):
                return bool(t)
        return False

    def _measure(self) -> None:
        size = self._equations.size(self.x)
        jacobian = self._equations.jacobian(self.x, self.residuals)
        self._rates = np.abs(jacobian) @ size
        self._weights = 1.0 / np.where(self._rates > 1e-150, self._rates, 1.0)
        weighted = self._weights[:, None] * jacobian
        distance = norm(self._weights * self.residuals)
        if self.was_near:  # a variable that has shrunk with the others may yet have far to go
            lengths = np.linalg.norm(weighted, axis=0)
            size = np.maximum(size, distance / np.where(lengths > 0.0, lengths, np.inf))
        left, rates, right = np.linalg.svd(weighted * size)
        damping = 0.1 * min(distance, math.sqrt(distance)) if self._damped else 0.0
        roots = np.hypot(rates, max(damping, 1e-14))
        self._inverse = size[:, None] * (right.T * (rates / roots / roots) @ left.T) * self._weights
        self._updater.forget()
        self._measured_here = True
        self._setbacks = 0

    def _step(self) -> float:
        """Return the step taken, as a share of the first trial. Update H from it, or from the last trial."""
        direction = -self._inverse @ self.residuals
        trials = dict[float, Array]()
        if not (finite(direction) and peak(direction / self._equations.size(self.x)) > EPS):
            self._setbacks = math.inf
            return 0.0
        line = self._line(direction, trials)
        t = self._search.search(line, Memory())
        tried = t or list(trials)[-1]
        s = tried * direction
        y = trials[tried] - self.residuals
        if finite(y):
            self._inverse = self._updater.update_inverse(self._inverse, s, y, None)
        self._measured_here = False
        self._setbacks = 0 if line.value(t) < 0.8 * line.f0 else self._setbacks + (1 if t else 2)
        self._idle = self._idle + 1 if line.value(t) > 0.999 * line.f0 and t != next(iter(trials)) else 0
        if t:
            self.x = self.x + s
            self.residuals = trials[t]
        return t / next(iter(trials))

    def _line(self, direction: Array, trials: dict[float, Array]) -> Line:
        def merit(t: float) -> float:
            trials[t] = self._equations(self.x + t * direction)
            return norm(self._weights * trials[t]) if finite(trials[t]) else math.inf

        return Line(
            merit,
            f0=norm(self._weights * self.residuals),
            lower=0.0 if self._measured_here else -math.inf,  # Newton's direction is sure to descend
            initial=min(1.0, LONGEST / peak(direction / np.maximum(np.abs(self.x), 1.0))),
            resolution=EPS / peak(direction / self._equations.size(self.x)),
            stride=peak(direction),
        )
