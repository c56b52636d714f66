"""A parabola touches another constraint at (0, 1), and f goes on falling along it beyond that point."""

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint

import lincon


def constraint(sign, low, exact):
    jac = (lambda x: [2 * sign * x[0], 1]) if exact else "2-point"
    return NonlinearConstraint(lambda x: sign * x[0] ** 2 + x[1], low, 1, jac=jac)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("touched", ["bound", "curve"])
@pytest.mark.parametrize("start", [(0.99, -0.99), (0.4, 0.7)])
def test_a_run_goes_on_through_a_tangency(start, touched, exact):
    constraints = [constraint(1, 1, exact)] + [constraint(-1, -np.inf, exact)] * (touched == "curve")
    target = np.array([-0.5, 0.75])  # on the parabola
    result = lincon.minimize(
        lambda x: 1 + (x[0] - target[0]) ** 2 + 0.1 * (x[1] - target[1]) ** 2,
        start,
        jac=(lambda x: [2, 0.2] * (x - target)) if exact else None,
        bounds=Bounds(-1, 1 if touched == "bound" else 2),
        constraints=constraints,
    )
    assert result.success
    assert result.x == pytest.approx(target, abs=1e-4)


@pytest.mark.parametrize("start", [(1, 1, 1, 0, 0), (2, 0.5, -1, 0, 0)])
def test_a_lagrangian_that_bends_down_where_no_feasible_curve_leads_is_no_saddle(start):
    """Problem 8 of Boggs and Tolle. Its normals are parallel at the minimum, so no multiplier is fixed."""
    both = NonlinearConstraint(
        lambda x: [x[0] + x[1] ** 2 - x[3] ** 2, x[0] ** 2 + x[1] ** 2 - x[4] ** 2],
        1,
        1,
        jac=lambda x: [[1, 2 * x[1], 0, -2 * x[3], 0], [2 * x[0], 2 * x[1], 0, 0, -2 * x[4]]],
    )
    result = lincon.minimize(
        lambda x: x[:3] @ x[:3], start, jac=lambda x: x * [2, 2, 2, 0, 0], constraints=both
    )
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-6)
