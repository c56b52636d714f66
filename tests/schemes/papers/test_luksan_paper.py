"""The preset `luksan` beside a plain transcription of Algorithm 5.1 of Lukšan (1982), and its counts."""

import attrs
import numpy as np
import pytest
from numpy.linalg import norm
from unaided import assert_same_path, path, room, run, unit_rows

import lincon
from lincon.bench import problems
from lincon.strategies import LuksanUpdate, SafeguardedCubic

PHI = {
    "bfgs": lambda A, B, D: D / (B + D) ** 2,
    "dfp": lambda A, B, D: D / ((A + D) * (B + D)),
    "hoshino": lambda A, B, D: 2 * D / ((B + D) * (A + B + 2 * D)),
    "davidon": lambda A, B, D: max(0, (D - B) / ((A + D) * (B + D))),
    "rank-one": lambda A, B, D: 0 if B > 0 else D / (B + D) ** 2,
    "determinant": lambda A, B, D: 1 / (B + D),
}


def update(S, d, y, carried, first, member, mended):
    """Steps 7 to 20. Return S⁺ and u⁺; S⁺ is None for a restart."""
    if (nu := norm(d - y)) <= 1e-12 * norm(d):
        return S if mended else None, carried
    v = (d - y) / nu
    for start in [first] if carried is None else [carried, first]:
        u = start / norm(start)
        alpha, beta, sigma = u @ y / nu, v @ y / nu, u @ v
        gamma, delta, omega = alpha + sigma, beta + 1, 1 - sigma**2
        A, B, D = beta**2 * omega, beta * delta * omega, (beta * sigma - alpha) ** 2
        if omega <= 0 and not mended:
            if start is first:
                return None, None
            continue
        if omega > 1e-12 and B + D <= 0:
            continue
        if omega <= 1e-12 or not 0 <= (phi := member(A, B, D)) <= 1e4:
            if beta * delta <= 0:
                continue
            phi = 0
        if (q := (delta - phi * (B + D)) / beta) <= 0:
            return None, None
        w, z = beta * u - alpha * v, delta * u - gamma * v
        a, b = v + phi**0.5 * w, q**0.5 * v - phi**0.5 * z
        lam = delta + beta * q**0.5 + (beta * sigma - alpha) * phi**0.5
        return S + np.outer(S @ a, b) / lam, (z + b * (a @ z) / lam) / q if omega > 1e-12 else None
    if y @ d <= 0:
        return None, None
    return S + np.outer(S @ d, (y @ d / (d @ d)) ** 0.5 * d - y) / (y @ d), None  # (5.1)


def without(S, normal):
    """Theorem 3.1."""
    w = S.T @ normal
    k = np.abs(w).argmax()
    t = 1 / (w[k] + np.copysign(norm(w), w[k]))
    return np.delete(S, k, 1) - np.outer((1 - t * w[k]) / (w @ w) * (S @ w) + t * S[:, k], np.delete(w, k))


def goldstein(problem, x, s, longest, lowest):
    """Note 2, expanding fourfold and interpolating cubics within 1% to 90% of the bracket."""
    f0, slope = problem.fun(x), problem.jac(x) @ s
    rho, short, long = min(1, longest, 4 * (lowest - f0) / slope), 0, None
    while True:
        change = problem.fun(x + rho * s) - f0
        if change <= 0.01 * rho * slope and (rho == longest or change >= 0.99 * rho * slope):
            return rho
        short, long = (short, rho) if change > 0.01 * rho * slope else (rho, long)
        if long is None:
            rho = min(4 * rho, longest)
            continue
        (fa, ga), (fb, gb) = ((problem.fun(x + t * s), problem.jac(x + t * s) @ s) for t in (short, long))
        z = 3 * (fa - fb) / (long - short) + ga + gb
        w = np.sqrt(z * z - ga * gb)
        rho = short + (long - short) * np.clip(1 - (gb + w - z) / (gb - ga + 2 * w), 0.01, 0.9)


def restart(C, b, x):
    working, S = [], np.eye(x.size)
    for i in np.flatnonzero(C @ x - b <= 1e-7):
        if norm(S.T @ C[i]) > 1e-9:
            working, S = [*working, i], without(S, C[i])
    return working, S, None


def algorithm(problem, x, count, rem=2, phi="bfgs", mended=False, lowest=-np.inf):
    """Return the iterates. `mended` waits after an addition, and takes φ = 0 at ω = 0."""
    C, b, equalities = unit_rows(problem)
    (working, S, u), points, added = restart(C, b, x), [x], False
    while len(points) <= count:
        g, N = problem.jac(x), C[working].T
        mu = np.linalg.lstsq(N, g, rcond=None)[0]
        small = norm(g - N @ mu) <= max(1e-5 * norm(g), 1e-8)
        least, j = min(((m, j) for j, m in enumerate(mu) if working[j] >= equalities), default=(0, None))
        if least < -1e-10 and (small or (rem == 2 and not (mended and added))):
            leaving = np.linalg.pinv(N)[j]  # Theorem 4.1
            S, u = np.column_stack([S, leaving / norm(leaving)]), None
            del working[j]
            continue
        if small:
            break
        reduced = S.T @ g
        s = -S @ reduced
        if -s @ g <= 1e-3 * norm(s) * norm(g - N @ mu):
            working, S, u = restart(C, b, x)
            continue
        longest, blocker = room(C, b, working, x, s)  # (2.1)
        added = True
        if longest * norm(s) > 1e-12:
            rho = goldstein(problem, x, s, longest, lowest)
            points.append(x := x + rho * s)
            S, u = update(S, -rho * reduced, S.T @ (problem.jac(x) - g), u, reduced, PHI[phi], mended)
            added = (longest - rho) * norm(s) <= 1e-7
        if S is None:
            working, S, u = restart(C, b, x)
        elif added:
            working, S, u = [*working, blocker], without(S, C[blocker]), None
    return points


def luksan(rem=2, safeguards=True):
    return lincon.Solver.builder("luksan").removal_test(f"rem-{rem}").settings(safeguards=safeguards)


@pytest.mark.parametrize("safeguards", [False, True])
@pytest.mark.parametrize("rem", [1, 2])
@pytest.mark.parametrize("name", ["hs1", "hs2", "hs24", "hs86", "hs112", "hs119", "hs119-vertex"])
def test_first_iterates_are_the_papers(name, rem, safeguards):
    problem = problems.load(name)
    ours = path(luksan(rem, safeguards), problem, 10)
    assert_same_path(ours, algorithm(problem, ours[0], 10, rem, mended=safeguards), at_least=2, atol=1e-6)


@pytest.mark.parametrize("safeguards", [False, True])
@pytest.mark.parametrize("phi", PHI)
def test_each_member_carries_u_from_one_update_to_the_next(phi, safeguards):
    problem = problems.load("bvp2")
    ours = path(luksan(safeguards=safeguards).update(LuksanUpdate(phi=phi)), problem, 8)
    assert_same_path(ours, algorithm(problem, ours[0], 8, phi=phi, mended=safeguards), at_least=8, atol=1e-6)


@pytest.mark.parametrize("rem", [1, 2])
def test_a_quadratic_ends_when_u_comes_to_lie_along_v(rem):
    """As printed, rounding decides whether ω ≤ 0 there, so only the mended rule has one path."""
    problem = problems.load("hs35-origin")
    ours = path(luksan(rem), problem, 10)
    assert_same_path(ours, algorithm(problem, ours[0], 10, rem, mended=True), at_least=3)


def test_a_lower_bound_shortens_the_first_trial():
    problem = problems.load("hs1")
    ours = path(luksan(safeguards=False).line_search(SafeguardedCubic(lowest=0.0)), problem, 5)
    assert_same_path(ours, algorithm(problem, ours[0], 5, lowest=0.0), at_least=5)
    assert norm(ours[1] - algorithm(problem, ours[0], 1)[1]) > 0.01


def test_as_printed_the_columns_have_unit_length_whatever_the_gradient():
    problem = problems.load("hs84-linear")
    ours = path(luksan(safeguards=False), problem, 10)
    assert_same_path(ours, algorithm(problem, ours[0], 10), at_least=5, atol=1e-6)


def test_as_printed_it_stops_by_the_papers_test():
    """A slope of 1 along the face is under ε₃ = 1e-5 of this gradient."""
    problem = lincon.Problem(
        lambda x: 1e6 * x[0] + 0.5 * (x[1] - 1) ** 2,
        [0.0, 0.0],
        jac=lambda x: np.array([1e6, x[1] - 1]),
        bounds=[(0, None), (None, None)],
    )
    assert len(path(luksan(safeguards=False), problem, 5, tol=0)) == 1
    assert path(luksan(), problem, 5, tol=0)[-1] == pytest.approx([0, 1])


# For each row, the most evaluations with REM = 1 and 2 as printed, and then with safeguards.
MOST = {
    "hs62": (12, 12, 13, 13),
    "hs53": (6, 6, 6, 6),
    "hs112": (54, 56, 55, 41),
    "hs1": (22, 22, 22, 22),
    "hs2-right": (22, 23, 17, 22),
    "hs2": (43, 25, 19, 23),
    "hs21": (3, 3, 3, 3),
    "hs24": (8, 8, 8, 8),
    "hs37": (5, 5, 5, 5),
    "hs41": (45, 45, 8, 8),  # as printed, rounding decides each test of ω ≤ 0
    "hs45": (11, 11, 11, 11),
    "hs86": (25, 16, 20, 12),
    "hs84-linear": (7, 7, 16, 16),
    "hs119": (66, 17, 60, 18),
}


@pytest.mark.parametrize("safeguards", [False, True])
@pytest.mark.parametrize("rem", [1, 2])
@pytest.mark.parametrize("name", problems.LUKSAN_ROWS)
def test_counts_on_the_published_rows(name, rem, safeguards):
    problem = problems.load(name)
    problem = attrs.evolve(problem, x0=[1.5, 1.5]) if name == "hs2-right" else problem
    last = run(luksan(rem, safeguards), problem, x_scale=None if safeguards else 1).history[-1]
    assert last.fun == pytest.approx(problem.minimum, rel=1e-7, abs=1e-9)
    assert last.nfev <= MOST[name][2 * safeguards + rem - 1]
