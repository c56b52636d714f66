"""The method of Kwakernaak and Strijbos: secant steps on the KKT equations. Formulas have their numbers."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.schemes.contract import Point, Task
from lincon.schemes.papers.kkt.iteration import REACH, KKTIteration
from lincon.schemes.papers.kkt.system import Sample
from lincon.schemes.papers.published import PublishedScheme
from lincon.strategies import ProjectedGradient

NEAR = 1e-6
"""Within this relative distance of the equalities, the merit counts the imbalance too."""

MAX_RENEWALS = 10
"""The paper has no rule for giving up, so a run as printed ends when failures have renewed L this often."""


@attrs.frozen(kw_only=True)
class KwakernaakStrijbos(PublishedScheme):
    """Newton steps on the KKT equations, with the exact J and an estimate L of the inverse Hessian.

    The step solves `J L Jᵀ δλ = h − J L b` and `δx = −L (b + Jᵀ δλ)`. It is searched on the merit
    `hᵀh + k bᵀb`, where k is 0 while h falls well, and then 1. Source: Kwakernaak and Strijbos (1972).

    Attributes:
        safeguards: False runs the iteration as printed: with no rescaling, no restarts, and no limit on a
            step but the line search's cap. The printed update is `BarnesCyclic(form="printed")`.
    """

    feasible: ClassVar[bool] = False
    takes_nonlinear: ClassVar[bool] = True

    def default_parts(self) -> Mapping[str, Any]:
        stop = ProjectedGradient(1e-8, estimated=1e-6)
        return {"line_search": "trial-sequence", "update": "barnes-cyclic", "convergence": stop}

    def objection(self, parts: Mapping[str, Any]) -> str | None:
        search = parts["line_search"]
        if search.needs_slope:
            return f"{search!r} needs slopes, but those of this merit would take second derivatives"
        return None

    def run(self, task: Task) -> Iterator[Point]:
        return _Iteration(task, self.safeguards).steps()


class _Iteration(KKTIteration):
    def reset(self) -> None:
        self.inverse = np.eye(self.here.gradient.size)
        self.failures = 0
        self.balancing = self.system.distance(self.here) <= NEAR  # the paper's k = 1
        if self.balancing and self.safeguards:
            self.multipliers = self.system.fit(self.here)

    def advance(self) -> bool:
        before = self.here
        (move, shift) = self._newton_step()
        trials = self.trials(move, shift)
        if trials is None or self.failures > self._patience:
            return False
        t = trials.search(lambda sample, t: self._merit(sample, self.multipliers + t * shift))
        tried = t or trials.last  # a search that fails still teaches something
        self.failures = 0 if t else self.failures + 1
        self.reach = min(10.0 * self.reach, REACH) if t else 0.3 * abs(tried) * trials.length
        after = trials.at(tried)
        if after is None:
            return True
        self._update(after, self.multipliers + tried * shift)
        if t:
            self.move(after, t, shift, trials.capping)
        slow = norm(after.residuals) > math.sqrt(max(1.0 - 0.5 * abs(t), 0.0)) * norm(before.residuals)
        if not t or slow or self.system.distance(after) <= NEAR:
            self.balancing = True
        return True

    @property
    def _patience(self) -> int:
        """The most searches in a row that may fail. In n of them, Barnes's update replaces all of L."""
        renewal = max(self.here.gradient.size, 3)
        return renewal if self.safeguards else MAX_RENEWALS * renewal

    def _newton_step(self) -> tuple[Array, Array]:
        """Return δx and δλ."""
        here = self.here
        descent = -self.inverse @ here.imbalance(self.multipliers)
        lifts = self.inverse @ here.jacobian.T
        try:
            shift = np.linalg.solve(here.jacobian @ lifts, here.residuals + here.jacobian @ descent)
        except np.linalg.LinAlgError:
            shift = np.full(here.residuals.size, np.nan)
        return descent - lifts @ shift, shift.astype(float)

    def _merit(self, sample: Sample, multipliers: Array) -> float:
        """Return `hᵀh + k bᵀb`."""
        violation = norm(sample.residuals)
        unbalanced = norm(sample.imbalance(multipliers)) * self.balancing
        return violation * violation + unbalanced * unbalanced

    def _update(self, after: Sample, multipliers: Array) -> None:
        """Update L by (23) and (24). Their `y = b⁺ − b − Jᵀδλ` is the change of b at the new λ."""
        s = after.point.x - self.here.point.x
        if norm(s):
            secant = self.secant(after, multipliers)
            self.inverse = self.updater.update_inverse(self.inverse, s, secant.g1 - secant.g0, secant)
