"""A coefficient that should be 0, and is only nearly so, must not set the unit of its variable."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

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


@pytest.mark.parametrize("start", [[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [-1.0, 1.0]])
@pytest.mark.parametrize(
    ("solve", "low"), [("minimize", -np.inf), ("least_squares", -np.inf), ("least_squares", 0.0)]
)
def test_it_does_not_hold_back_its_variable(start, low, solve):
    """Taken at its word, the row would keep x[0] below 0."""
    row = LinearConstraint([[np.cos(np.pi / 2), 1]], low, 0)
    limits = {"bounds": Bounds([-np.inf, 0], np.inf), "constraints": row}
    if solve == "minimize":
        result = lincon.minimize(lambda x: np.sum((x - 3) ** 2), start, **limits)
    else:
        result = lincon.least_squares(lambda x: x - 3, start, **limits)
    assert result.success
    assert result.x == pytest.approx([3, 0], abs=1e-5)
