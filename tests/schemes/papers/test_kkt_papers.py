"""The KKT presets beside plain transcriptions of their two papers, and their counts."""

import itertools

import attrs
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, NonlinearConstraint
from unaided import assert_same_path, path, run, unit_rows

import lincon
from lincon.bench import problems
from lincon.strategies import BarnesCyclic, FullStep, TrialSequence

both = pytest.mark.parametrize("safeguards", [False, True])


def functions(problem):
    """Return g, h and J."""
    if isinstance(rows := problem.constraints[0], NonlinearConstraint):
        return problem.jac, rows.fun, rows.jac
    normals, limits, _ = unit_rows(problem)
    return problem.jac, lambda x: normals @ x - limits, lambda x: normals


def karabalis(problem, count, method, rows, columns, coupling, cap):
    """Formulas 12 to 17, with the matrix itself."""
    (g, h, J), x = functions(problem), np.array(problem.x0, dtype=float)
    K, M, N, lam, points = np.eye(x.size), J(x), J(x).T, np.zeros(h(x).size), [x]
    for _ in range(count):
        b = g(x) + J(x).T @ lam
        step = -np.linalg.solve(np.block([[K, N], [M, np.zeros((lam.size, lam.size))]]), np.append(b, h(x)))
        p, q = np.split(step * min(1, cap / np.abs(step[: x.size]).max()), [x.size])
        x1, lam, dual = x + p, lam + q, p / (p @ p)
        z = h(x1) - h(x) if rows == "secant" else J(x1) @ p
        M = M + np.outer(z - M @ p, dual)
        N = M.T if columns == "transposed" else N + np.outer(J(x1).T @ q - N @ q, q) / (q @ q)
        e = g(x1) + J(x1).T @ lam - b - (N if coupling == "estimated" else J(x1).T) @ q - K @ p
        K = K + np.outer(e, dual) + (np.outer(dual, e) - (p @ e) * np.outer(dual, dual)) * (method == 2)
        points.append(x := x1)
    return points


def karabalis_inverse(problem, count, method, controlled):
    """Formulas 22 and 24 for linear equalities. `controlled` adds our step control, from a feasible start."""
    (g, h, J), x = functions(problem), np.array(problem.x0, dtype=float)
    lam, points = np.zeros(h(x).size), [x]
    H = np.linalg.inv(np.block([[np.eye(x.size), J(x).T], [J(x), np.zeros((lam.size, lam.size))]]))
    for _ in range(count):
        b = g(x) + J(x).T @ lam
        (p, q), t = np.split(-H @ np.append(b, h(x)), [x.size]), 1.0
        if controlled:
            t = -np.sign(g(x) @ p) * min(1, max(1, np.abs(x).max()) / np.abs(p).max())
            while problem.fun(x + t * p) > problem.fun(x) + 1e-4 * t * g(x) @ p:
                t *= 0.3
        p, lam = t * p, lam + t * q
        points.append(x := x + p)
        e, s = g(x) + J(x).T @ lam - (1 - t) * b, np.append(p / (p @ p), 0 * lam)
        r = np.append(e, 0 * lam) - 0.5 * (p @ e) * s * (method == 2)
        u, v = H @ r, H @ s
        if method == 1:
            H = H - np.outer(u, s @ H) / (1 + s @ u)
        else:
            a = 1 + r @ v
            H = H + (np.outer((r @ u) * v - a * u, v) + np.outer((s @ v) * u - a * v, u)) / (
                a * a - (s @ v) * (r @ u)
            )
    return points


def cyclic(P, y):
    """Formula 7: return P⁺ and π."""
    P = np.roll(P, -1, axis=0)
    w = P @ y
    pi = P[-1] / w[-1]
    return np.vstack([(P - np.outer(w, pi))[:-1], pi]), pi


def kwakernaak_strijbos(problem, count, form, cap):
    (g, h, J), x = functions(problem), np.array(problem.x0, dtype=float)
    L, P, changes, lam, k, points = np.eye(x.size), np.eye(x.size), [], np.zeros(h(x).size), 0, [x]
    while len(points) <= count:
        b = g(x) + J(x).T @ lam
        dlam = np.linalg.solve(J(x) @ L @ J(x).T, h(x) - J(x) @ L @ b)
        dx = -L @ (b + J(x).T @ dlam)
        for t in min(1, cap / np.abs(dx).max()) * np.array([1, 0.3, 0.09, -0.3]):
            x1, lam1 = x + t * dx, lam + t * dlam
            b1 = g(x1) + J(x1).T @ lam1
            if lower := h(x1) @ h(x1) + k * b1 @ b1 < h(x) @ h(x) + k * b @ b:
                break
        y = b1 - b - J(x).T @ (t * dlam)
        if form == "printed":
            P, pi = cyclic(P, y)
        else:
            kept = np.array(changes[1 - x.size :]).reshape(-1, x.size).T
            z = y - kept @ np.linalg.lstsq(kept, y, rcond=None)[0]
            pi, changes = z / (z @ y), [*changes, y]
        L = L + np.outer(t * dx - L @ y, pi)  # (10)
        near = norm(h(x1) / norm(J(x1), axis=1)) <= 1e-6 * np.abs(x1).max()
        if not lower or near or h(x1) @ h(x1) > (1 - abs(t) / 2) * h(x) @ h(x):
            k = 1
        if lower:
            x, lam = x1, lam1
            points.append(x)
    return points


def steep_enough(name):
    """At Powell's printed start f is so flat that the safeguards would rescale it. This start is HS80's."""
    problem = problems.load(name)
    return attrs.evolve(problem, x0=[-2, 2, 2, -1, -1]) if name == "powell-exponential" else problem


def full_steps(method, safeguards=False, cap=np.inf):
    builder = lincon.Solver.builder(f"karabalis-{method}").settings(safeguards=safeguards)
    return builder.line_search(FullStep(cap=cap))


def secant(cap, safeguards=False, form="printed"):
    builder = lincon.Solver.builder("kwakernaak-strijbos").settings(safeguards=safeguards)
    return builder.line_search(TrialSequence(cap=cap)).update(BarnesCyclic(form=form))


@pytest.mark.parametrize("method", [1, 2])
@pytest.mark.parametrize("name", ["parabola-rosenbrock", "powell-exponential"])
@pytest.mark.parametrize(
    ("rows", "columns", "coupling"),
    [*itertools.product(["secant", "tangent"], ["transposed", "tangent"], ["estimated", "exact"])],
)
@both
def test_karabalis_partitioned_updates(name, method, rows, columns, coupling, safeguards):
    problem = steep_enough(name)
    builder = full_steps(method, safeguards, 0.5).settings(rows=rows, columns=columns, coupling=coupling)
    assert_same_path(
        path(builder, problem, 6), karabalis(problem, 6, method, rows, columns, coupling, 0.5), 6
    )


def quartic(scale=1.0):
    weights = scale * np.arange(1.0, 6) / 20
    return lincon.Problem(
        lambda x: weights @ (x**4 + x**2),
        [1, -1, 0.5, 0.2, -0.7],
        jac=lambda x: weights * (4 * x**3 + 2 * x),
        constraints=[LinearConstraint([[1, 1, 1, 1, 1], [1, -2, 0, 3, 1]], [1, 0], [1, 0])],
    )


@pytest.mark.parametrize("method", [1, 2])
@pytest.mark.parametrize("scale", [1.0, 1e-4])
def test_karabalis_inverse_updates_as_printed_in_the_units_given(method, scale):
    problem = quartic(scale)
    assert_same_path(
        path(full_steps(method), problem, 4), karabalis_inverse(problem, 4, method, False), 4, 1e-6
    )


@pytest.mark.parametrize("method", [1, 2])
@pytest.mark.parametrize("name", ["bvp1", "bvp2"])
def test_karabalis_presets_control_their_steps(method, name):
    problem = problems.load(name)
    ours = path(lincon.Solver.builder(f"karabalis-{method}"), problem, 8)
    assert_same_path(ours, karabalis_inverse(problem, 8, method, True), at_least=8, atol=1e-5)


def test_karabalis_as_printed_refuses_step_control():
    with pytest.raises(lincon.IncompatibleStrategies, match=r"insists on descent.*'full-step'"):
        lincon.Solver.builder("karabalis-1").settings(safeguards=False).build()


CAPS = [("parabola-rosenbrock", cap) for cap in (0.2, 1, 3)] + [
    ("powell-exponential", cap) for cap in (0.1, 0.5, 3)
]


@pytest.mark.parametrize("form", ["printed", "window"])
@pytest.mark.parametrize(("name", "cap"), CAPS)
def test_kwakernaak_strijbos_as_printed(name, cap, form):
    problem = problems.load(name)
    ours = path(secant(cap, form=form), problem, 10)
    assert_same_path(ours, kwakernaak_strijbos(problem, 10, form, cap), at_least=10, atol=1e-4)


@pytest.mark.parametrize(("name", "cap"), [CAPS[0], CAPS[3]])
def test_kwakernaak_strijbos_preset_is_the_same_until_a_safeguard_acts(name, cap):
    problem = steep_enough(name)
    ours = path(lincon.Solver.builder("kwakernaak-strijbos").line_search(TrialSequence(cap=cap)), problem, 5)
    assert_same_path(ours, kwakernaak_strijbos(problem, 5, "window", cap), at_least=5, atol=1e-6)


@pytest.mark.parametrize("preset", ["kwakernaak-strijbos", "karabalis-1", "karabalis-2"])
@pytest.mark.parametrize("name", ["parabola-rosenbrock", "powell-exponential"])
def test_steps_that_only_the_cap_shortens_cause_no_restart(preset, name):
    builder = lincon.Solver.builder(preset).line_search(TrialSequence(cap=0.01))
    result = run(builder, problems.load(name), maxiter=30)
    assert np.abs(np.diff([state.x for state in result.history], axis=0)).max(axis=1) == pytest.approx(
        [0.01] * 30
    )
    assert "restarts" not in result.counts


def test_as_printed_a_run_whose_searches_all_fail_ends_without_a_restart():
    @attrs.frozen
    class Failing(TrialSequence):
        def search(self, line, memory):
            line.value(1e-3)
            return 0.0

    result = run(secant(1).line_search(Failing()), problems.load("parabola-rosenbrock"))
    assert (result.success, result.nit) == (False, 0)
    assert "restarts" not in result.counts


def cost(builder, name, **options):
    problem = problems.load(name)
    last = run(builder, problem, **options).history[-1]
    assert last.fun == pytest.approx(problem.minimum, rel=1e-6, abs=1e-10)
    return last.nfev


@pytest.mark.parametrize(
    ("case", "printed", "ours"),
    [*zip(CAPS, (41, 19, 28, 63, 64, 35), (41, 15, 17, 80, 18, 42), strict=True)],
)
def test_counts_under_the_published_caps(case, printed, ours):
    name, cap = case
    assert cost(secant(cap), name, tol=1e-6, x_scale=1) <= printed
    assert cost(secant(cap, True, "window"), name, tol=1e-6) <= ours


# Where rounding moves a count by a third or more, the run has only to arrive within the solver's budget.
ANY = np.inf


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("bvp1", (28, 32, ANY)),
        ("parabola-rosenbrock", (18, 18, 18)),
        ("powell-exponential", (38, 64, 45)),
        ("pendulum-5", (24, 32, ANY)),
        ("pendulum-10", (24, 32, ANY)),
        ("pendulum-20", (25, 40, ANY)),
    ],
)
def test_counts_of_the_presets(name, most):
    for preset, limit in zip(["karabalis-1", "karabalis-2", "kwakernaak-strijbos"], most, strict=True):
        assert cost(lincon.Solver.builder(preset), name) <= limit, preset


@pytest.mark.parametrize(
    ("preset", "most"), [("karabalis-1", 45), ("karabalis-2", ANY), ("kwakernaak-strijbos", ANY)]
)
def test_counts_to_a_target_on_the_second_boundary_value_problem(preset, most):
    """The minimum is 3e-9, and the start 0.2."""
    history = run(lincon.Solver.builder(preset), problems.load("bvp2")).history
    arrivals = [state.nfev for state in history if state.fun < 1e-8]
    assert arrivals
    assert arrivals[0] <= most
