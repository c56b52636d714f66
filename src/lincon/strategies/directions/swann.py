"""Swann's rotating axes."""

from typing import ClassVar

import attrs
import numpy as np

from lincon.linalg.arrays import norm
from lincon.strategies.base import Memory
from lincon.strategies.directions.base import DirectionSet, Renewal, Sweep


@attrs.frozen(kw_only=True)
class RotatingAxes(DirectionSet):
    """Swann's form of Rosenbrock's method: orthonormal directions, the first along the last displacement.

    With `aᵢ = tᵢ dᵢ + … + t_p d_p` and `τᵢ = ‖aᵢ‖`, the first direction becomes `a₁`, and the i-th
    `tᵢ₋₁ aᵢ - τᵢ² dᵢ₋₁`, or stays if τᵢ = 0. That is Gram-Schmidt on the aᵢ, but is defined when a step is
    zero. It does not terminate on quadratics.
    """

    orthonormal: ClassVar[bool] = True

    def renew(self, sweep: Sweep, memory: Memory) -> Renewal:
        old, steps = sweep.directions, sweep.steps
        tails = np.cumsum((old * steps)[:, ::-1], axis=1)[:, ::-1]
        new = old.copy()
        new[:, 0] = tails[:, 0]
        for i in range(1, steps.size):
            if length := norm(steps[i:]):
                new[:, i] = steps[i - 1] * (tails[:, i] / length) - length * old[:, i - 1]
        return Renewal(new)
