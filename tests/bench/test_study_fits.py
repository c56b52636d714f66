"""Fits keep their structure in studies and `multistart`, and are counted as the problem itself counts."""

import pickle
from functools import partial

import attrs
import numpy as np
import pytest
from scipy.optimize import OptimizeResult, least_squares, minimize

import lincon
from lincon import Problem, Solver
from lincon.bench import cutest, problems, run_study
from lincon.bench.problems.sets import members
from lincon.strategies import MaxIterations

T = np.linspace(0, 4, 12)
Y = 2 * np.exp(-0.7 * T) + 0.05 * np.cos(9 * T)
TIGHT = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
CHAIN = Solver.builder("luksan").convergence(MaxIterations(1)).build().then("auto")


def decay(x, y=Y):
    return x[0] * np.exp(-x[1] * T) - y


def decay_jacobian(x, y=Y):
    return np.column_stack([np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T)])


def posed(fun=decay, jac=decay_jacobian, bounds=(-np.inf, np.inf), **loss):
    minimum = least_squares(decay, [1, 1], bounds=bounds, **loss, **TIGHT).cost
    box = list(zip(*np.broadcast_to(np.reshape(bounds, (2, -1)), (2, 2)), strict=True))
    return Problem.from_residuals(fun, [1, 3], jac=jac, args=(Y,), bounds=box, minimum=minimum, **loss)


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize("solver", [Solver.builder().build(), CHAIN], ids=["auto", "chain"])
def test_a_studied_fit_is_the_fit_outside_the_study(solver, gradient):
    problem = posed()
    (run,) = run_study([solver], [problem], gradient=gradient).records
    alone = solver.solve(problem if gradient else attrs.evolve(problem, jac=None), check_restarts=False)
    assert run["solved"]
    assert "covariance" in alone
    assert (run["nfev"], run["njev"], run["x"]) == (alone.nfev, alone.njev * gradient, alone.x.tolist())
    assert run["given"] == ["jac"] * gradient


@pytest.mark.parametrize("gradient", [True, False])
def test_trf_pays_once_for_each_point(gradient):
    points = []
    watched = [lambda x, f=f: points.append(tuple(x)) or f(x) for f in (decay, decay_jacobian)]
    least_squares(watched[0], [1.0, 3.0], watched[1] if gradient else "2-point")
    (run,) = run_study(["trf"], [posed()], gradient=gradient).records
    assert run["solved"]
    assert (run["evaluations"], run["nfev"] + run["njev"]) == (len(set(points)), len(points))


def test_other_methods_see_the_cost_and_its_gradient():
    seen = {}

    def look(fun, x0, jac, **_):
        seen.update(value=fun(x0), gradient=jac(x0))
        return OptimizeResult(x=x0)

    study = run_study([look, "slsqp", "luksan"], [posed()], tolerance=1e-4)
    residuals = decay([1, 3])
    assert seen["value"] == pytest.approx(residuals @ residuals / 2)
    assert seen["gradient"] == pytest.approx(residuals @ decay_jacobian([1, 3]))
    assert study.records[0]["evaluations"] == 1
    assert [run["solved"] for run in study.records] == [False, True, True]


def test_a_gradient_from_elsewhere_is_the_one_that_is_called():
    calls = []
    fit = attrs.evolve(posed(jac=None), jac=lambda x, y: calls.append(x) or decay(x) @ decay_jacobian(x))
    (run,) = run_study(["auto"], [fit]).records
    assert run["solved"]
    assert len(calls) >= run["njev"] > 0


def test_a_withheld_jacobian_is_out_of_reach():
    def peek(fun, x0, **_):
        return OptimizeResult(x=x0, message=repr(fun.jacobian))

    assert run_study([peek], [posed()], gradient=False).records[0]["message"] == "None"


@pytest.mark.parametrize("solver", ["auto", "trf", "dogbox", partial(least_squares, x_scale="jac")])
def test_loss_and_bounds_reach_the_solver(solver):
    problem = posed(bounds=([0, 0.8], [5, 2]), loss="soft_l1", f_scale=0.03)
    (run,) = run_study([solver], [problem]).records
    assert (run["solved"], run["outside"]) == (True, 0)
    assert run["fun"] == pytest.approx(problem.minimum, rel=1e-5)


def test_trf_takes_a_fixed_variable():
    problem = attrs.evolve(posed(), bounds=[(None, None), (0.5, 0.5)])
    (run,) = run_study(["trf"], [problem]).records
    shape = np.exp(-0.5 * T)
    assert run["x"] == pytest.approx([shape @ Y / (shape @ shape), 0.5])


@pytest.mark.parametrize("x", [[2, 0.7], [300, 0.1]])
def test_noise_is_in_the_residuals_and_within_its_stated_size(x):
    drawn = []

    def sample(fun, x0, **_):
        drawn.extend(fun.residuals(x) for _ in range(50))
        return OptimizeResult(x=x0)

    run_study([sample], [posed()], noise=1e-3)
    cost = decay(x) @ decay(x) / 2
    assert np.ptp(drawn, axis=0).min() > 1e-4
    assert max(abs(r @ r / 2 - cost) for r in drawn) < 1e-3 * max(1, cost)


@pytest.mark.parametrize(("offset", "false"), [(1e-7, False), (0.1, True)])
@pytest.mark.parametrize("lowest_rate", [0, 0.8])
def test_another_minimum_in_raw_units_is_no_false_success(offset, false, lowest_rate):
    bounds = [0, lowest_rate], [5, 5]
    end = least_squares(decay, [1, 1], bounds=bounds, method="dogbox", **TIGHT).x + np.array([offset, 0])
    fit = posed(lambda x, y: 1e4 * decay(x), lambda x, y: 1e4 * decay_jacobian(x), bounds)
    start = attrs.evolve(fit, x0=end, minimum=0.0)  # as if a lower minimum lay elsewhere
    (run,) = run_study([lambda fun, x0, **_: OptimizeResult(x=x0, success=True)], [start]).records
    assert abs(fit.jac(end, Y)[0]) > 1
    assert run["false_success"] is false


@pytest.mark.parametrize(("name", "words"), [("hs1", "only fits"), ("chlorine", "no constraints")])
def test_trf_says_what_it_cannot_take(name, words):
    (run,) = run_study(["trf"], [name]).records
    assert run["outcome"] == "error"
    assert words in run["message"]


def test_what_would_change_the_problem_is_refused():
    with pytest.raises(TypeError, match='Give "auto"'):
        run_study([lincon.least_squares], ["bard"])
    with pytest.raises(ValueError, match="loss belongs to the problem"):
        run_study([partial(least_squares, loss="huber")], ["bard"])


def test_a_file_resumes_but_not_under_another_loss(tmp_path):
    path, fit = tmp_path / "runs.jsonl", attrs.evolve(posed(), minimum=None)
    first = run_study(["trf"], [fit], path=path)
    assert run_study(["trf"], [fit], path=path).records == first.records
    with pytest.raises(ValueError, match="problem-1"):
        run_study(["trf"], [attrs.evolve(posed(loss="huber"), minimum=None)], path=path)


def test_multistart_solves_fits_as_fits():
    fit = posed(bounds=(0, 5))
    best = lincon.multistart(fit.fun, fit.x0, fit.args, jac=fit.jac, bounds=fit.bounds, starts=3)
    jacobian = decay_jacobian(best.x)
    assert best.fun == pytest.approx(fit.minimum)
    assert best.covariance == pytest.approx(
        np.linalg.inv(jacobian.T @ jacobian) * 2 * best.fun / (T.size - 2)
    )


@pytest.mark.parametrize("name", ["bard", "kowalik-osborne", "meyer", "brown-dennis", "osborne"])
def test_scipy_reaches_the_minimum_of_a_built_in_fit(name):
    fit = problems.load(name)
    found = least_squares(fit.fun.residuals, fit.x0, fit.fun.jacobian, max_nfev=5000, **TIGHT)
    assert found.cost == pytest.approx(fit.minimum, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "start"), [("chlorine", [0.42, 1.3]), ("osborne-constrained", [0.37, 1.6, -1.126, 0.012, 0.024])]
)
def test_slsqp_reaches_the_minimum_of_a_constrained_fit(name, start):
    fit = problems.load(name)
    given = {"bounds": fit.bounds, "constraints": fit.constraints, "method": "SLSQP", "tol": 1e-14}
    found = minimize(
        lambda x: fit.fun(x) / fit.minimum, start, jac=lambda x: fit.jac(x) / fit.minimum, **given
    )
    assert found.fun == pytest.approx(1, rel=1e-6)


def test_the_fits_are_a_set_of_their_own():
    assert {"bard", "chlorine"} <= set(members("fits")) - {*members("linear"), *members("nonlinear")}


class TestCutest:
    @pytest.fixture(autouse=True)
    def needs_the_extra(self):
        pytest.importorskip("optiprofiler")

    @pytest.mark.parametrize(
        ("ours", "theirs"),
        [("bard", "BARDNE"), ("meyer", "MEYER3NE"), ("osborne", "OSBORNE1"), ("brown-dennis", "BROWNDENE")],
    )
    def test_a_system_is_the_published_fit(self, ours, theirs):
        ours, theirs = problems.load(ours), pickle.loads(pickle.dumps(cutest.load(f"{theirs}-fit")))
        assert theirs.name in members("cutest-small-fits")
        assert theirs.minimum == pytest.approx(ours.minimum, rel=1e-7)
        assert theirs.fun(ours.x0) == pytest.approx(ours.fun(ours.x0))
        assert theirs.jac(ours.x0) == pytest.approx(ours.jac(ours.x0))

    def test_linear_equations_are_residuals_too(self):
        booth = cutest.load("booth-fit")  # x + 2y = 7 and 2x + y = 5
        assert booth.fun(np.zeros(2)) == pytest.approx((49 + 25) / 2)
        assert booth.jac(np.zeros(2)) == pytest.approx([-17, -19])

    def test_a_system_without_the_suffix_keeps_its_constraints(self):
        assert len(cutest.load("BOOTH").constraints) == 1

    def test_a_problem_with_an_objective_is_no_fit(self):
        with pytest.raises(ValueError, match="cannot be loaded as a fit"):
            cutest.load("HS21-fit")
