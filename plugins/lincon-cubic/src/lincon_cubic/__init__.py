"""Adaptive cubic regularisation for lincon."""

from typing import ClassVar

import attrs
import numpy as np
from attrs.validators import gt, lt

from lincon.plugins import Registry, hookimpl
from lincon.schemes import Point, Task
from lincon.strategies import Globalisation, Memory, Proposal, TrustRegion

MAX_TRIALS = 60
MAX_SOLVES = 30


@attrs.frozen(kw_only=True)
class Cubic(Globalisation):
    """Minimise `g·d + dᵀHd / 2 + σ‖d‖³ / 3`, and adapt σ to the share of its promise that the step gains.

    H is the model's own, with its negative curvature. Under nonlinear constraints a gain needs a merit
    function, so there it leaves the step to the trust region. Source: Cartis, Gould and Toint, Mathematical
    Programming 127 (2011), 245-295.

    Attributes:
        accept: The least share of the promised gain.
    """

    searches: ClassVar[bool] = False

    accept: float = attrs.field(default=0.1, validator=[gt(0.0), lt(1.0)])

    def advance(self, task: Task, proposal: Proposal, initial: float, memory: Memory) -> Point:
        if task.equalities.size:
            return TrustRegion().advance(task, proposal, initial, memory)
        origin = proposal.origin
        hessian = np.asarray(proposal.model)
        # At first the cubic term is a tenth of the linear one, over the step that the scheme suggests.
        first_length = initial * np.linalg.norm(proposal.step)
        sigma = memory.get("sigma", -0.3 * initial * proposal.slope / first_length**3)
        for _ in range(MAX_TRIALS):
            trial = _cubic_step(task, origin, hessian, sigma)
            step = trial.step
            promised = -(trial.slope + step @ hessian @ step / 2.0 + sigma * np.linalg.norm(step) ** 3 / 3.0)
            if not (trial.length and trial.line.resolution < 1.0):
                break
            gained = -trial.line.change(1.0) + trial.line.noise
            if gained >= self.accept * promised > 0.0:
                memory["sigma"] = sigma / 4.0 if gained > 0.9 * promised else sigma
                return trial.at(1.0)
            sigma *= 4.0
        return origin


def _cubic_step(task: Task, origin: Point, hessian: np.ndarray, sigma: float) -> Proposal:
    """Bisect for the shift λ = σ‖d‖, where d minimises the quadratic model of the convex H + λI."""
    identity = np.eye(len(hessian))
    # Curvature across a bound that holds must not shorten the step of the other variables.
    is_free = task.active(origin)[0] * task.gradient(origin) >= 0.0
    least = -np.linalg.eigvalsh(hessian[np.ix_(is_free, is_free)]).min(initial=0.0)
    # The excess of λ over `least` lies between these.
    high = np.sqrt(sigma * np.linalg.norm(task.gradient(origin)[is_free]))
    low = 1e-12 * high
    for _ in range(MAX_SOLVES):
        excess = np.sqrt(low * high)
        proposal = task.subproblem(origin, hessian + (least + excess) * identity)
        ratio = sigma * np.linalg.norm(proposal.step) / (least + excess)
        if 0.8 < ratio < 1.25 or high < 1.1 * low:
            break
        if ratio > 1.0:
            low = excess
        else:
            high = excess
    return proposal


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add the globalisation under the name `cubic`."""
    registry.add("globalisation", "cubic", Cubic)
