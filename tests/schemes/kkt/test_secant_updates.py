"""The update formulas: their invariants, their inverse forms, and their use in every scheme."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lincon
from lincon.bench import problems
from lincon.linalg import woodbury
from lincon.strategies import (
    BFGS,
    SR1,
    BarnesCyclic,
    Broyden,
    LuksanUpdate,
    Memory,
    PowellSymmetric,
    UpdateFormula,
)

BARNES = [BarnesCyclic(), BarnesCyclic(form="printed")]
BUILT_IN = [Broyden(), PowellSymmetric(), BarnesCyclic(), LuksanUpdate(), BFGS(), SR1()]
N = 5


@attrs.frozen
class DenseDFP(UpdateFormula):
    def update(self, hessian, s, y, memory):
        if s @ y <= 0:
            return hessian
        projector = np.eye(s.size) - np.outer(y, s) / (s @ y)
        return projector @ hessian @ projector.T + np.outer(y, y) / (s @ y)


def curved_pairs(seed, count):
    """Pairs with positive curvature that no single matrix explains."""
    rng = np.random.default_rng(seed)
    return [(s := rng.normal(size=N), s * rng.uniform(0.5, 3, N)) for _ in range(count)]


@pytest.mark.parametrize("formula", [*BUILT_IN, BARNES[1], DenseDFP()], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_inverse_form_matches_a_direct_inverse(formula, seed):
    hessian, inverse, memory, inverse_memory = np.eye(N), np.eye(N), Memory(), Memory()
    for s, y in curved_pairs(seed, 2 * N):
        hessian = formula.update(hessian, s, y, memory)
        inverse = formula.update_inverse(inverse, s, y, inverse_memory)
        assert_allclose(hessian @ s, y, atol=1e-8)
        assert_allclose(inverse, np.linalg.inv(hessian), atol=1e-8 * np.abs(inverse).max())


@pytest.mark.parametrize("formula", [Broyden(), PowellSymmetric(), *BARNES], ids=repr)
def test_inverse_form_inverts_nothing(formula, monkeypatch):
    for name in ("inv", "solve", "pinv", "lstsq", "qr", "svd"):
        monkeypatch.delattr(np.linalg, name)
    inverse, memory = np.eye(N), Memory()
    for s, y in curved_pairs(0, 2 * N):
        inverse = formula.update_inverse(inverse, s, y, memory)
        assert_allclose(inverse @ y, s, atol=1e-9)


@pytest.mark.parametrize("formula", [Broyden(), PowellSymmetric(), *BARNES], ids=repr)
def test_inverse_form_skips_a_singular_update(formula):
    assert_allclose(formula.update_inverse(np.eye(2), np.array([1.0, 0]), np.zeros(2), Memory()), np.eye(2))


def test_broyden_and_powell_change_nothing_across_the_step():
    (s, y), hessian = curved_pairs(0, 1)[0], np.diag(np.arange(1.0, N + 1))
    across = np.eye(N) - np.outer(s, s) / (s @ s)
    assert_allclose((Broyden().update(hessian, s, y, Memory()) - hessian) @ across, 0, atol=1e-14)
    change = PowellSymmetric().update(hessian, s, y, Memory()) - hessian
    assert_allclose(across @ change @ across, 0, atol=1e-14)
    assert_allclose(change, change.T, atol=1e-15)


@pytest.mark.parametrize("formula", BARNES, ids=repr)
def test_barnes_keeps_the_last_n_secant_equations(formula):
    pairs, inverse, memory = curved_pairs(1, 3 * N), np.eye(N), Memory()
    for count, (s, y) in enumerate(pairs, 1):
        inverse = formula.update_inverse(inverse, s, y, memory)
        for step, change in pairs[:count][-N:]:
            assert_allclose(inverse @ change, step, atol=1e-9)


def test_printed_recurrence_inverts_the_last_n_changes():
    pairs, memory = curved_pairs(2, 2 * N + 1), Memory()
    for s, y in pairs:
        BARNES[1].update_inverse(np.eye(N), s, y, memory)
    assert_allclose(memory["duals"] @ np.array([y for _, y in pairs[-N:]]).T, np.eye(N), atol=1e-10)


@pytest.mark.parametrize("formula", BARNES, ids=repr)
def test_barnes_solves_a_linear_system_in_n_plus_one_steps(formula):
    rng = np.random.default_rng(3)
    matrix, right = np.eye(N) + 0.4 * rng.normal(size=(N, N)), rng.normal(size=N)
    x, inverse, memory = np.zeros(N), np.eye(N), Memory()
    for _ in range(N):
        s = -inverse @ (matrix @ x - right)
        x, inverse = x + s, formula.update_inverse(inverse, s, matrix @ s, memory)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-8)
    assert_allclose(x - inverse @ (matrix @ x - right), np.linalg.solve(matrix, right), atol=1e-8)


def test_window_learns_from_a_dependent_change_that_breaks_the_printed_form():
    y = np.array([1.0, 2, 3])
    misses = []
    for formula in BARNES:
        memory = Memory()
        inverse = formula.update_inverse(np.eye(3), 2 * y, y, memory)
        misses.append(np.abs(formula.update_inverse(inverse, 3 * y, y, memory) @ y - 3 * y).max())
    assert misses[0] < 1e-12 < 1 < misses[1]


def kkt_case():
    rng = np.random.default_rng(4)
    hessian, jacobian = np.diag(rng.uniform(1, 2, N)), rng.normal(size=(2, N))
    p, y = curved_pairs(5, 1)[0]
    return hessian, lambda k: np.block([[k, jacobian.T], [jacobian, np.zeros((2, 2))]]), p, y


def printed_inverse(formula, inverse, e, p):
    """Karabalis's formulas 22 and 24, and the rank-one formula that he rejects."""
    r, s = np.pad(e, (0, 2)), np.pad(p / (p @ p), (0, 2))
    if formula == Broyden():
        return inverse - np.outer(inverse @ r, s @ inverse) / (1 + s @ inverse @ r)
    if formula == SR1():
        return inverse - np.outer(inverse @ r, inverse @ r) / (e @ p + r @ inverse @ r)
    r = r - 0.5 * (p @ e) * s
    u, v = inverse @ r, inverse @ s
    a = 1 + r @ v
    change = np.outer((r @ u) * v - a * u, v) + np.outer((s @ v) * u - a * v, u)
    return inverse + change / (a * a - (s @ v) * (r @ u))


@pytest.mark.parametrize("formula", [Broyden(), PowellSymmetric(), SR1()], ids=repr)
def test_inverse_kkt_update_is_the_printed_one(formula, monkeypatch):
    hessian, border, p, y = kkt_case()
    pair = woodbury.InvertedMatrix(border(hessian))
    expected = printed_inverse(formula, pair.inverse, y - hessian @ p, p)
    monkeypatch.delattr(woodbury, "_invert")
    assert pair.replace(border(formula.update(hessian, p, y, Memory())))
    assert_allclose(pair.inverse, expected, atol=1e-12)


def test_inverse_follows_a_change_of_full_rank_and_refuses_a_singular_one():
    pair, dense = woodbury.InvertedMatrix(np.eye(8)), np.random.default_rng(6).normal(size=(8, 8))
    assert not pair.replace(np.diag([0.0, *[1.0] * 7]))
    assert_allclose(pair.inverse, np.eye(8))
    assert pair.replace(dense)
    assert_allclose(pair.inverse @ dense, np.eye(8), atol=1e-11)


def test_solve_recovers_from_an_inverse_that_has_drifted():
    pair = woodbury.InvertedMatrix(np.diag([1.0, 2, 4]))
    pair.inverse += 0.01
    assert_allclose(pair.solve(np.ones(3)), [1, 0.5, 0.25], rtol=1e-13)


@pytest.mark.parametrize("formula", [*BUILT_IN, DenseDFP()], ids=repr)
@pytest.mark.parametrize(
    ("preset", "names"),
    [
        ("luksan", ["hs1", "hs53", "hs86", "hs119"]),
        ("auto", ["hs1", "hs53", "hs86", "powell-exponential"]),
        ("karabalis-1", ["bvp1", "parabola-rosenbrock", "powell-exponential"]),
        ("kwakernaak-strijbos", ["bvp1", "parabola-rosenbrock", "powell-exponential"]),
    ],
)
def test_every_update_works_in_every_scheme(formula, preset, names):
    solver = lincon.Solver.builder(preset).update(formula).build()
    for problem in map(problems.load, names):
        result = solver.solve(problem)
        assert result.success
        assert result.fun == pytest.approx(problem.minimum, rel=1e-6, abs=1e-9)


@attrs.frozen
class ReturnsAVector(UpdateFormula):
    def update(self, hessian, s, y, memory):
        return y


@pytest.mark.parametrize("preset", ["luksan", "auto", "karabalis-1", "kwakernaak-strijbos"])
def test_a_formula_of_the_wrong_shape_is_named(preset):
    with pytest.raises(ValueError, match=r"ReturnsAVector.*returned shape"):
        lincon.Solver.builder(preset).update(ReturnsAVector()).build().solve(problems.load("bvp1"))
