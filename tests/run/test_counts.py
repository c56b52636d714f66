"""The counts in a result are the calls that the user's functions have seen, on every path."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import numpy as np
import pytest
import scipy.optimize
from evidence import KKT_PRESETS, PRESETS, Recorded, preset
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

import lincon
from lincon import Solver, Status
from lincon.strategies import MaxEvaluations, MaxIterations

pytestmark = pytest.mark.filterwarnings("ignore:hess and hessp have no effect")

START = np.array([0.3, 0.5, 0.2])
DERIVATIVES = {
    "values": {},
    "central": {"jac": "3-point"},
    "jac": {"jac": rosen_der},
    "pair": {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
    "hess": {"jac": rosen_der, "hess": rosen_hess},
    "hessp": {"jac": rosen_der, "hessp": rosen_hess_prod},
    "hess alone": {"hess": rosen_hess},
    "wrong jac": {"jac": lambda x: rosen_der(x) + START},
    "wrong pair": {"fun": lambda x: (rosen(x), rosen_der(x) + START), "jac": True},
}
PLANE = (np.sum, np.ones_like)
BALL = (lambda x: x @ x, lambda x: 2 * x, lambda x, weights: 2 * weights[0] * np.eye(3))
BRIEF = Solver.builder("buckley").convergence(MaxIterations(2)).build()
SOLVERS = {name: preset(name) for name in (*PRESETS, "interior")} | {
    "trust-region": Solver.builder().globalisation("trust-region").build(),
    "chain": BRIEF.then("luksan").then("auto"),
    "alternation": BRIEF.alternate("auto", when=[None, MaxIterations(3)]),
    "own budget": Solver.builder().convergence(MaxEvaluations(9)).build().then("luksan"),
}


def calls(function):
    return len(function.points) if isinstance(function, Recorded) else 0


class Witness:
    """The arguments of `minimize`, with every function recorded."""

    def __init__(self, derivatives="values", functions=(PLANE,), limits=(1, 1), **changes):
        given = {"fun": rosen, "x0": START} | DERIVATIVES[derivatives] | changes
        self.call = {
            name: Recorded(item) if name in ("fun", "jac", "hess", "hessp") and callable(item) else item
            for name, item in given.items()
        }
        self.functions = [
            dict(zip(("fun", "jac", "hess"), map(Recorded, f), strict=False)) for f in functions
        ]
        self.call["constraints"] = [
            *(NonlinearConstraint(lb=limits[0], ub=limits[1], **each) for each in self.functions),
            LinearConstraint([1, -1, 0], -0.1, -0.1),
        ]

    def seen(self):
        fun, jac, hess, hessp = map(self.call.get, ("fun", "jac", "hess", "hessp"))
        return {
            "nfev": calls(fun),
            "njev": calls(fun if jac is True else jac),
            "nhev": calls(hess) + calls(hessp),
        } | {
            count: [*(calls(each.get(name)) for each in self.functions), 0]
            for count, name in (("constr_nfev", "fun"), ("constr_njev", "jac"), ("constr_nhev", "hess"))
        }

    def confirm(self, result):
        seen = self.seen()
        assert {name: result[name] for name in seen} == seen
        assert seen["nfev"] + sum(seen["constr_nfev"]) > 0
        return result

    def solve(self, **more):
        return self.confirm(lincon.minimize(**self.call, **more))


@pytest.mark.parametrize("derivatives", [name for name in DERIVATIVES if "wrong" not in name])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_with_every_kind_of_derivative(solver, derivatives):
    Witness(derivatives).solve(method=SOLVERS[solver], maxiter=40)


@pytest.mark.parametrize("given", [1, 2, 3], ids=["values", "jac", "hess"])
@pytest.mark.parametrize("derivatives", ["values", "pair", "hess", "hessp"])
@pytest.mark.parametrize(
    ("solver", "limits"),
    [("auto", (0, 1)), ("auto", (-2, -1)), *((name, (1, 1)) for name in ("trust-region", *KKT_PRESETS))],
    ids=str,
)
def test_nonlinear_constraints_met_or_not(solver, limits, derivatives, given):
    Witness(derivatives, [BALL[:given]], limits).solve(method=SOLVERS[solver], maxiter=10)


@pytest.mark.parametrize(
    ("budget", "workers", "derivatives"),
    [
        *((budget, None, kind) for budget in ("maxfev", "maxcev") for kind in ("values", "pair")),
        ("maxfev", map, "values"),
        ("maxcev", map, "values"),
    ],
)
def test_budgets_that_end_a_run_anywhere(budget, workers, derivatives):
    for limit in range(16, 25):
        result = Witness(derivatives, [PLANE[:1], BALL[:1]], (0, 1.2)).solve(
            workers=workers, **{budget: limit}
        )
        assert max(np.atleast_1d(result.nfev if budget == "maxfev" else result.constr_nfev)) <= limit


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_callback_that_stops(solver):
    witness, seen = Witness("jac"), []

    def stop(intermediate_result):
        seen.append((intermediate_result.nfev, witness.seen()["nfev"]))
        raise StopIteration

    assert witness.solve(method=SOLVERS[solver], callback=stop).status is Status.CALLBACK
    assert seen[0][0] == seen[0][1]


@pytest.mark.parametrize("derivatives", ["values", "jac", "pair"])
@pytest.mark.parametrize("last", [2, 5])
def test_an_exception_in_the_objective(last, derivatives):
    def fun(x):
        if calls(witness.call["fun"]) == last:
            raise KeyError
        return DERIVATIVES[derivatives].get("fun", rosen)(x)

    witness = Witness(derivatives, functions=[], fun=fun)
    with pytest.raises(KeyError) as caught:
        lincon.minimize(**witness.call)
    witness.confirm(caught.value.lincon_result)


@pytest.mark.parametrize("workers", [None, map])
def test_a_constraint_that_turns_out_not_to_be_linear(workers):
    for edge in (4, 20, 40):
        kinked = (lambda x, edge=edge: min(x[2], edge) + 0.5 * max(x[2] - edge, 0),)
        Witness("values", [kinked], (-50, 50), fun=lambda x: np.sum((x - 45) ** 2)).solve(workers=workers)


@pytest.mark.parametrize("derivatives", ["values", "jac"])
def test_a_constraint_that_reads_what_the_objective_has_stored(derivatives):
    stored = [1.0]
    witness = Witness(
        derivatives, [(lambda x: stored[-1],)], (0, 1), fun=lambda x: stored.append(x @ x) or rosen(x)
    )
    assert witness.solve().success


def test_an_inequality_that_is_kept():
    witness = Witness("values", [BALL[:2]], (0, 1))
    witness.call["constraints"][0].keep_feasible = True
    assert witness.solve().success


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.nan,
        lambda x: -x[2],
        lambda x: np.abs(x - 1).sum(),
        lambda x: rosen(x) + 1e-6 * np.sin(1e9 * x.sum()),
        lambda x: rosen(x) if x[0] < 0.6 else np.inf,
    ],
    ids=["undefined", "unbounded", "kinked", "noisy", "walled"],
)
@pytest.mark.parametrize("workers", [None, 2])
def test_hard_objectives(fun, workers):
    Witness(functions=[], fun=fun).solve(workers=workers)


def test_an_infeasible_problem():
    assert Witness(bounds=Bounds(1, 2)).solve().status is Status.INFEASIBLE


def test_a_warm_start_counts_its_own_calls():
    first = Witness("hess").solve()
    Witness("hess", x0=first.x).solve(warm_start=first)


def test_a_run_that_is_left_early():
    witness = Witness("pair")
    run = preset("auto").iterate(lincon.Problem(**witness.call))
    for state in (next(run) for _ in range(3)):
        assert (state.nfev, state.njev) == (witness.seen()["nfev"], witness.seen()["njev"])
        witness.confirm(run.result())


def test_inside_scipy():
    witness = Witness("hess")
    witness.confirm(scipy.optimize.minimize(**witness.call, method=lincon.minimize))


@pytest.mark.parametrize("derivatives", ["wrong jac", "wrong pair"])
@pytest.mark.parametrize("solver", ["auto", "luksan", "interior"])
def test_the_check_of_a_wrong_gradient(solver, derivatives):
    result = Witness(derivatives).solve(method=SOLVERS[solver])
    assert result.status is Status.WRONG_GRADIENT or "jac" in result.message


@pytest.mark.parametrize("derivatives", ["values", "jac", "pair"])
@pytest.mark.parametrize("threads", [False, True])
def test_multistart(derivatives, threads):
    witness = Witness(derivatives, [PLANE[:1], BALL], (0, 1.2), bounds=Bounds(0, 1))
    with ThreadPoolExecutor(2) if threads else contextlib.nullcontext() as executor:
        witness.confirm(lincon.multistart(**witness.call, starts=3, executor=executor))


@attrs.frozen
class Logged:
    """Leaves a letter in a file for each call, from whichever process."""

    path: Path
    paired: bool = False

    def __call__(self, x):
        with self.path.open("a") as file:
            file.write(".")
        return (rosen(x), rosen_der(x)) if self.paired else rosen(x)


def test_multistart_in_processes(tmp_path):
    result = lincon.multistart(Logged(tmp_path / "log", paired=True), START, jac=True, starts=2, executor=2)
    assert result.nfev == result.njev == len((tmp_path / "log").read_text())


def test_differences_in_processes(tmp_path):
    result = lincon.minimize(Logged(tmp_path / "log"), START, workers=2, maxfev=20)
    assert result.nfev == len((tmp_path / "log").read_text()) == 20


@pytest.mark.parametrize("jac", [None, "function", True])
@pytest.mark.parametrize("ending", [{}, {"maxfev": 2}, {"maxiter": 2}, "callback", "no root"], ids=str)
def test_root(jac, ending):
    def residuals(x):
        return x**2 + (1 if ending == "no root" else -2)

    def stop(x, residuals):
        raise StopIteration

    slopes = Recorded(lambda x: np.diag(2 * x))
    fun = Recorded((lambda x: (residuals(x), np.diag(2 * x))) if jac is True else residuals)
    result = lincon.root(
        fun,
        START,
        jac=slopes if jac == "function" else jac,
        options=ending if isinstance(ending, dict) else None,
        callback=stop if ending == "callback" else None,
    )
    assert (result.nfev, result.njev) == (calls(fun), calls(fun if jac is True else slopes))
