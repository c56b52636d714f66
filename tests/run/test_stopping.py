"""The algebra of stopping tests, and its independence of units."""

import attrs
import numpy as np
import pytest
from evidence import FEASIBLE_PRESETS, GRADIENT_PRESETS, assert_found, preset, valley
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der

from lincon import Solver, Status
from lincon.strategies import (
    ConvergenceTest,
    MaxEvaluations,
    MaxIterations,
    ProjectedGradient,
    SmallDecrease,
    SmallStep,
)


@attrs.frozen
class Every(ConvergenceTest):
    """Counts the iterates that it is shown, the start being number 0."""

    period: int

    def fires(self, state, memory):
        seen = memory["seen"] = memory.get("seen", -1) + 1
        return seen > 0 and seen % self.period == 0


def stopped_by(test, name="auto", **options):
    return Solver.builder(name).convergence(test).build().solve(valley(), **options)


@pytest.mark.parametrize(
    ("test", "nit"),
    [
        (Every(5) | Every(3), 3),
        (Every(2) & Every(3), 6),
        (Every(4) & Every(4), 4),
        ((Every(2) & Every(5)) | Every(7), 7),
        (Every(2) & (Every(5) | Every(7)), 10),
        (Every(4) & MaxIterations(5), 8),
    ],
    ids=repr,
)
@pytest.mark.parametrize("name", ["auto", "luksan", "buckley"])
def test_every_operand_sees_every_iterate(name, test, nit):
    result = stopped_by(test, name)
    assert (result.status, result.nit) == (Status.STOPPED, nit)


def test_the_message_names_the_tests_that_fired():
    message = stopped_by((Every(2) & Every(3)) | Every(7)).message
    assert message.startswith("Every(period=2) and Every(period=3) stopped")


def test_a_combination_prints_as_it_was_written():
    assert repr(Every(1) & (Every(2) | Every(3))) == "Every(period=1) & (Every(period=2) | Every(period=3))"


def test_pythons_own_connectives_are_refused():
    with pytest.raises(TypeError, match="would drop one"):
        _ = SmallStep() or MaxIterations()
    with pytest.raises(TypeError, match="unsupported operand"):
        _ = SmallStep() | 100


@pytest.mark.parametrize("test", [ProjectedGradient(1e-9), SmallStep(1e-9), SmallDecrease(1e-18)], ids=repr)
@pytest.mark.parametrize("name", FEASIBLE_PRESETS)
def test_each_tight_test_ends_in_success(name, test):
    assert_found(stopped_by(test, name), np.ones(4), 1e-4)


@pytest.mark.parametrize("test", [ProjectedGradient(0.5), SmallStep(0.3), SmallDecrease(0.1)], ids=repr)
def test_a_loose_test_cannot_declare_success(test):
    result = stopped_by(test)
    assert np.abs(result.x - 1).max() > 1e-5
    assert result.status is Status.STOPPED


def test_a_loose_tol_is_accepted_sooner():
    loose, usual = preset("auto").solve(valley(), tol=1e-2), preset("auto").solve(valley())
    assert loose.success
    assert loose.optimality <= 1e-2
    assert loose.nit < usual.nit


@pytest.mark.parametrize("name", FEASIBLE_PRESETS)
def test_a_tol_of_zero_still_ends(name):
    assert_found(preset(name).solve(valley(), tol=0), np.ones(4))


def test_the_tighter_of_a_test_and_an_option_holds():
    assert stopped_by(MaxEvaluations(9) | SmallStep(), maxfev=20).nfev == 9
    assert stopped_by(MaxEvaluations(20) | SmallStep(), maxfev=9).nfev == 9
    assert stopped_by(MaxEvaluations(3) & MaxIterations(6)).nit == 6


def valley_in(value_unit, units):
    given = valley()
    return valley(
        fun=lambda x: value_unit * rosen(x / units),
        jac=lambda x: value_unit * rosen_der(x / units) / units,
        x0=given.x0 * units,
        bounds=Bounds(given.bounds.lb * units, given.bounds.ub * units),
        constraints=LinearConstraint(1 / units, ub=6),
    )


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
@pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])
def test_the_default_takes_the_same_steps_in_any_unit_of_f(unit, exact):
    problems = (valley_in(each, np.ones(4)) for each in (1, unit))
    plain, scaled = (preset("auto").solve(p if exact else attrs.evolve(p, jac=None)) for p in problems)
    assert_found(scaled, np.ones(4), 1e-4)
    assert -1 <= scaled.nit - plain.nit <= 3  # a huge f is still brought down to 1e-3


@pytest.mark.parametrize("name", FEASIBLE_PRESETS)
@pytest.mark.parametrize("value_unit", [1e-12, 1e12])
@pytest.mark.parametrize("units", [[1e-6] * 4, [1e6] * 4, [1e-6, 1, 1e6, 1e-2]], ids=str)
def test_the_accuracy_does_not_depend_on_units(name, value_unit, units):
    result = preset(name).solve(valley_in(value_unit, np.array(units)))
    assert result.success, result.message
    np.testing.assert_allclose(result.x, units, rtol=1e-4)


@pytest.mark.parametrize("name", GRADIENT_PRESETS)
def test_a_large_constant_in_f_does_not_end_the_run_early(name):
    assert_found(preset(name).solve(valley(fun=lambda x: 1e12 + rosen(x))), np.ones(4), 1e-4)
