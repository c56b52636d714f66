"""lincon as the `method` of SciPy's own drivers."""

import numpy as np
import pytest
from evidence import (
    CENTRE,
    FEASIBLE_PRESETS,
    NEAREST,
    SIMPLEX,
    TARGET,
    Recorded,
    assert_found,
    assert_inside,
    distance,
    distance_gradient,
    preset,
    solve_simplex,
)
from scipy import optimize

import lincon

BOX = optimize.Bounds([-2, -2], [2, 2])
ROW = optimize.LinearConstraint([1, -1], 0, 0)


def two_wells(x):
    """Along x₁ = x₂ the derivative is 8(t + 1)(t − 1/4)(t − 1), so the lower well is at −1."""
    return np.sum(x**4 - x**3 / 3 - 2 * x**2 + x)


@pytest.mark.parametrize("name", FEASIBLE_PRESETS)
def test_a_solver_gives_the_same_result_through_scipy(name):
    result = optimize.minimize(distance, CENTRE, jac=distance_gradient, method=preset(name), **SIMPLEX)
    assert_found(result, NEAREST)
    np.testing.assert_array_equal(result.x, solve_simplex(method=name).x)


def test_args_and_a_paired_gradient_arrive():
    fun = Recorded(lambda x, t: (np.sum((x - t) ** 2), 2 * (x - t)))
    result = optimize.minimize(fun, CENTRE, args=(TARGET,), jac=True, method=lincon.minimize, **SIMPLEX)
    assert_found(result, NEAREST)
    assert result.nfev == len(fun.points)


@pytest.mark.parametrize("method", [lincon.minimize, preset("luksan")], ids=["function", "solver"])
def test_tol_and_options_arrive(method):
    def run(**given):
        return optimize.minimize(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, method=method, **given)

    assert run(options={"maxiter": 3}).nit == 3
    assert run(tol=1e-1).nit < run(tol=1e-10).nit
    with pytest.warns(optimize.OptimizeWarning, match="Did you mean 'maxiter'"):
        run(options={"maxitr": 3})


def test_a_preset_can_be_named_in_scipys_options():
    result = optimize.minimize(
        distance, CENTRE, method=lincon.minimize, options={"method": "brent"}, **SIMPLEX
    )
    assert_found(result, NEAREST)
    assert result.solver.name == "brent"


@pytest.mark.parametrize("method", [lincon.minimize, preset("buckley")], ids=["function", "solver"])
def test_basinhopping_finds_the_lower_well_from_infeasible_hops(method):
    fun, local = Recorded(two_wells), {"method": method, "bounds": BOX, "constraints": ROW}
    result = optimize.basinhopping(fun, [1, 1], niter=12, stepsize=3, minimizer_kwargs=local, rng=0)
    assert_found(result, [-1, -1], 1e-4)
    assert_inside(fun.points, BOX, ROW)
    assert result.nfev == len(fun.points)
    assert "fun" in repr(result)


def test_dual_annealing_takes_lincon_as_its_local_search():
    local = {"method": lincon.minimize, "bounds": BOX}
    result = optimize.dual_annealing(two_wells, BOX, maxiter=10, minimizer_kwargs=local, rng=0)
    assert_found(result, [-1, -1])
