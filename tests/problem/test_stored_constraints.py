"""Constraints that return what the objective has stored, as those of design frameworks do."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import lincon

CENTRE = np.array([3.0, 4.0])
LIMITS = {
    "disc": (lambda x: 1 - x @ x, lambda x: -2 * x, CENTRE / 5),
    "plane": (lambda x: 1 - x.sum(), lambda x: -np.ones(2), [0, 1]),
}


class Model:
    """Runs when the objective is called, and linearises when its gradient is."""

    def __init__(self, limit, slopes, x0):
        self.limit, self.slopes = limit, slopes
        self.objective(x0)
        self.gradient(x0)

    def objective(self, x):
        self.stored = self.limit(x)
        return np.sum((x - CENTRE) ** 2)

    def gradient(self, x):
        self.stored_slopes = self.slopes(x)
        return 2 * (x - CENTRE)


@pytest.mark.parametrize("exact", [True, False], ids=["derivatives", "values"])
@pytest.mark.parametrize("kind", ["ineq", "eq"])
@pytest.mark.parametrize("x0", [[0.1, 0.2], [5.0, -1.0], [1.0, 0.0]], ids=["inside", "outside", "on it"])
@pytest.mark.parametrize("name", LIMITS)
def test_a_stored_constraint_is_not_dropped(name, x0, kind, exact):
    limit, slopes, best = LIMITS[name]
    model = Model(limit, slopes, np.array(x0))
    constraint = {"type": kind, "fun": lambda x: model.stored}
    constraint |= {"jac": lambda x: model.stored_slopes} if exact else {}
    result = lincon.minimize(
        model.objective, x0, jac=model.gradient if exact else None, constraints=constraint
    )
    assert result.success
    assert result.x == pytest.approx(best, abs=1e-3)
    assert limit(result.x) > -1e-7
    assert model.stored == limit(result.x)


def test_at_each_iterate_the_objective_comes_before_the_constraint_and_its_gradient_before_the_jacobian():
    calls, iterates = [], []

    def logged(name, function):
        return lambda x: calls.append((name, tuple(x))) or function(x)

    limit, slopes, _ = LIMITS["disc"]
    lincon.minimize(
        logged("f", lambda x: np.sum((x - CENTRE) ** 2)),
        [0.1, -0.5],
        jac=logged("g", lambda x: 2 * (x - CENTRE)),
        constraints=NonlinearConstraint(logged("c", limit), 0, np.inf, jac=logged("J", slopes)),
        callback=lambda x: iterates.append(tuple(x)),
    )
    assert len(iterates) > 2
    for x in iterates:
        assert calls.index(("f", x)) < calls.index(("c", x))
        assert calls.index(("g", x)) < calls.index(("J", x))


def test_a_jacobian_saves_probing_each_variable():
    n, calls = 200, []
    budget = {"type": "eq", "fun": lambda x: calls.append(1) or x.sum() - 1, "jac": np.ones_like}
    result = lincon.minimize(lambda x: x @ x, np.eye(n)[0], jac=lambda x: 2 * x, constraints=budget)
    assert result.fun == pytest.approx(1 / n)
    assert len(calls) < result.nfev + 15
