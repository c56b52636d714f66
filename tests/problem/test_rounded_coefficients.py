"""A coefficient that should be 0, and is only nearly so, must not set the unit of its variable."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import lincon


@pytest.mark.parametrize("almost_zero", [np.cos(np.pi / 2), 0.1 + 0.2 - 0.3, 1e-48])
@pytest.mark.parametrize("with_gradient", [True, False])
def test_the_objective_is_not_called_far_away(almost_zero, with_gradient):
    centre, furthest = np.array([1.0, 2.0, 3.0]), []

    def fun(x):
        furthest.append(np.abs(x).max())
        return np.sum((x - centre) ** 2)

    result = lincon.minimize(
        fun,
        np.zeros(3),
        jac=(lambda x: 2 * (x - centre)) if with_gradient else None,
        constraints=LinearConstraint([[almost_zero, 1, 0]], 4, np.inf),
    )
    assert result.success
    assert result.x == pytest.approx([1, 4, 3], abs=1e-5)
    assert max(furthest) < 100
