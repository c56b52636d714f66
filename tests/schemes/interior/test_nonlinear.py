"""Large problems with nonlinear constraints, judged by planted solutions and KKT residuals."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import lincon
from lincon import Solver, Status
from lincon.schemes import Scheme
from lincon.strategies import SmallStep

N = 300


class Chain:
    """Stay near a target, with `x[i]² + x[i + 1] <= limit[i]`. The solution is planted."""

    def __init__(self, n=N, form=sparse.csr_array):
        rng = np.random.default_rng(0)
        self.n, self.form = n, form
        self.solution = rng.uniform(0.5, 1.5, n)
        self.multipliers = np.where(np.arange(n - 1) % 3, rng.uniform(0.5, 2, n - 1), 0.0)
        self.limits = self.rows(self.solution) + (self.multipliers == 0)
        self.target = self.solution + self.multipliers @ sparse.csr_array(self.jacobian(self.solution))
        self.points = []

    def rows(self, x):
        return x[:-1] ** 2 + x[1:]

    def jacobian(self, x):
        matrix = sparse.diags_array(
            [2 * x[:-1], np.ones(self.n - 1)], offsets=[0, 1], shape=(self.n - 1, self.n)
        )
        return self.form(matrix)

    def fun(self, x):
        self.points.append(x)
        return np.sum((x - self.target) ** 2) / 2

    def solve(self, derivatives="hessians", linear=(), **arguments):
        given = {"jac": self.jacobian}
        if derivatives == "hessians":
            given["hess"] = lambda x, v: self.form(sparse.diags_array(np.append(2 * v, 0)))
            arguments["hess"] = lambda x: self.form(sparse.eye_array(self.n))
        if derivatives == "pattern":
            given = {"finite_diff_jac_sparsity": self.jacobian(np.ones(self.n))}
        constraints = [NonlinearConstraint(self.rows, -np.inf, self.limits, **given), *linear]
        start = np.zeros(self.n)  # where the Jacobian has zeros, which some forms drop
        return lincon.minimize(
            self.fun, start, jac=lambda x: x - self.target, constraints=constraints, **arguments
        )

    def assert_solved(self, result):
        assert result.success
        np.testing.assert_allclose(result.x, self.solution, atol=1e-5)
        np.testing.assert_allclose(-result.multipliers[: self.n - 1], self.multipliers, atol=1e-4)


@pytest.mark.parametrize("derivatives", ["hessians", "jacobian", "pattern"])
def test_the_planted_solution_is_found_in_few_calls(derivatives):
    chain = Chain()
    result = chain.solve(derivatives)
    chain.assert_solved(result)
    assert result.solver.name == "interior"
    assert len(result.active) == np.count_nonzero(chain.multipliers)
    assert result.nit < 40
    assert result.constr_nfev[0] < 60 * result.nit


@pytest.mark.parametrize("form", [sparse.coo_matrix, sparse.csc_array, sparse.lil_array])
def test_any_sparse_form_will_do(form):
    chain = Chain(form=form)
    chain.assert_solved(chain.solve())


@pytest.mark.parametrize("barrier", ["mehrotra", "monotone"])
@pytest.mark.parametrize("linear_solver", ["qdldl", "superlu"])
def test_each_part_will_do(barrier, linear_solver):
    chain = Chain()
    solver = Solver.builder("interior").barrier(barrier).linear_solver(linear_solver).build()
    assert Solver.from_dict(solver.to_dict()) == solver
    chain.assert_solved(chain.solve(method=solver))


@pytest.mark.parametrize("derivatives", ["hessians", "pattern"])
def test_bounds_and_linear_rows_hold_at_every_call(derivatives):
    chain = Chain()
    total = chain.solution.sum()
    result = chain.solve(derivatives, [LinearConstraint(np.ones(N), total, total)], bounds=Bounds(0.4, 1.6))
    assert result.success
    np.testing.assert_allclose(result.x, chain.solution, atol=1e-5)
    points = np.array(chain.points)
    assert 0.4 <= points.min() <= points.max() <= 1.6
    np.testing.assert_allclose(points.sum(axis=1), total, rtol=2e-9)


def test_no_square_array_is_formed():
    chain = Chain(9000)
    tracemalloc.start()
    try:
        result = chain.solve()
        result.hess_inv @ np.ones(chain.n)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    chain.assert_solved(result)
    assert peak < 8 * chain.n**2 / 10


def squares(low, high, factor=2):
    return NonlinearConstraint(lambda x: x * x, low, high, jac=lambda x: sparse.diags_array(factor * x))


def near_a_ramp(constraints, **arguments):
    ramp = np.linspace(1, 2, 600)
    return lincon.minimize(
        lambda x: np.sum((x - ramp) ** 2),
        np.ones(600),
        jac=lambda x: 2 * (x - ramp),
        constraints=constraints,
        **arguments,
    )


@pytest.mark.parametrize(
    ("constraints", "bounds", "status"),
    [
        (squares(-1, -1), None, Status.EQUALITIES_UNMET),
        ([squares(1, 1), squares(4, 4)], None, Status.EQUALITIES_UNMET),
        ([squares(-np.inf, 1), squares(4, np.inf)], None, Status.INEQUALITIES_UNMET),
        (squares(1, 1), Bounds(2, 5), Status.EQUALITIES_UNMET),
        (squares(2, 2, factor=3), None, Status.WRONG_GRADIENT),
    ],
)
def test_what_cannot_be_solved_gets_an_honest_status_soon(constraints, bounds, status):
    result = near_a_ramp(constraints, bounds=bounds)
    assert result.status is status
    assert result.nit < 100


def test_repeated_equalities_do_no_harm():
    result = near_a_ramp([squares(2, 2), squares(2, 2)])
    assert result.success
    np.testing.assert_allclose(result.x, np.sqrt(2))


def test_a_start_on_a_maximum_along_the_constraints_is_left():
    sphere = NonlinearConstraint(lambda x: x @ x, N, N, jac=lambda x: 2 * x)
    result = lincon.minimize(np.sum, np.ones(N), jac=np.ones_like, constraints=sphere)
    assert result.success
    assert result.fun == pytest.approx(-N)


def test_disp_shows_the_violation(capsys):
    Chain().solve(options={"disp": True})
    assert "violation" in capsys.readouterr().out.splitlines()[0]


def test_a_users_sparse_scheme_gets_sparse_derivatives_and_reports_multipliers():
    chain = Chain()

    class Oracle(Scheme):
        dense = False
        takes_nonlinear = True

        def run(self, task):
            point = task.evaluate(chain.solution / task.scale)
            assert sparse.issparse(task.jacobian(point))
            hessian = task.lagrangian_hessian(point, chain.multipliers)
            np.testing.assert_allclose(hessian.diagonal(), 1 + np.append(2 * chain.multipliers, 0), rtol=1e-5)
            yield task.report(point, np.zeros(N - 1), np.zeros(N), nonlinear_multipliers=chain.multipliers)

    chain.assert_solved(chain.solve("jacobian", method=Oracle()))


def test_a_choice_of_stopping_test_or_line_search_leaves_auto_its_routes():
    chain = Chain()
    result = chain.solve(
        method=Solver.builder().line_search("backtracking").convergence(SmallStep(1e-9)).build()
    )
    assert result.solver.name.startswith("interior(line_search=backtracking, convergence=SmallStep")
    chain.assert_solved(result)


@pytest.mark.parametrize("start", [(0.5, 0.5), (1, 0.1), (0.3, 0.7)])
def test_the_least_can_is_found_in_si_units(start):
    """The penalty is lower at the origin than at the solution, so the dense default may end there."""
    volume = NonlinearConstraint(lambda x: np.pi * x[0] ** 2 * x[1], 1e-9, np.inf)
    result = lincon.minimize(
        lambda x: 2 * np.pi * x[0] * (x[0] + x[1]), start, bounds=[(0, None)] * 2, constraints=volume
    )
    assert result.success
    assert result.fun == pytest.approx(6 * np.pi * (1e-9 / 2 / np.pi) ** (2 / 3), rel=1e-6)
