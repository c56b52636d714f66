"""The direction sets keep the promises of their papers."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from quadratics import BACK_ENDS, DIRECTIONS, Watched, exact, planted, seeds

import lincon
from lincon import strategies
from lincon.bench import problems
from lincon.linalg.stores import STORES
from lincon.strategies import Renewal

few = settings(max_examples=8)


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)


def conjugacy(columns, matrix):
    """The Gram matrix of the curvature-normalised columns: the identity if they are conjugate."""
    gram = columns.T @ matrix @ columns
    return gram / np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))


def watch(directions, seed, n=4, sweeps=6):
    """Without constraints a sweep's coordinates are the user's. Rounding takes over after a few sweeps."""
    problem, watched = planted(np.random.default_rng(seed), n), Watched(directions)
    problem.solve(exact(watched), maxiter=sweeps)
    assert watched.seen
    return problem.matrix, watched.seen


def test_powells_first_procedure_sticks_on_zangwills_example():
    problem, watched = problems.load("zangwill"), Watched(strategies.PowellFirst())
    history = exact(watched).solve(problem, history=True).history
    assert_allclose(watched.seen[0][0].displacement, [0, -2 / 3, -2 / 9], atol=1e-9)
    assert np.linalg.matrix_rank(watched.seen[0][1].directions) == 2
    stuck = next(state for state in history if abs(state.fun - 0.5) < 1e-12)
    assert_allclose(stuck.x, [0.5, 0.25, 0.25], atol=1e-7)
    assert all(state.x[0] == 0.5 for state in history[: stuck.nit])


def test_a_reset_frees_powells_first_procedure():
    result = exact("powell-1").solve(problems.load("zangwill"))
    assert result.counts["resets"] >= 1
    assert result.success
    assert result.fun < 1e-12


@pytest.mark.parametrize("directions", DIRECTIONS[1:])
def test_the_guarded_sets_solve_zangwills_example_unaided(directions):
    result = exact(directions).solve(problems.load("zangwill"))
    assert result.fun < 1e-12
    assert not {"resets", "restarts"} & set(result.counts)


def test_the_determinant_guard_needs_two_iterations_for_zangwills_example():
    assert exact("determinant-guard").solve(problems.load("zangwill"), maxiter=2).fun < 1e-20


@pytest.mark.parametrize("n", range(1, 6))
@pytest.mark.parametrize("directions", ["powell-1", "zangwill", "brent"])
@few
@given(seeds)
def test_n_iterations_minimise_a_quadratic(directions, n, seed):
    problem = planted(np.random.default_rng(seed), n)
    assert problem.solve(exact(directions), maxiter=n).fun <= 1e-9 * problem(problem.start)


def test_rotating_axes_do_not_terminate():
    problem = planted(np.random.default_rng(0), 5)
    assert problem.solve(exact("swann"), maxiter=5).fun > 1e-6 * problem(problem.start)


@pytest.mark.parametrize(
    "directions", [strategies.PowellFirst, strategies.Zangwill, strategies.PrincipalAxes]
)
@few
@given(seeds)
def test_the_columns_called_conjugate_are_so(directions, seed):
    matrix, seen = watch(directions(), seed, sweeps=3)
    assert [renewal.conjugate for _, renewal in seen] == [1, 2, 3]
    assert_allclose(conjugacy(seen[-1][1].directions[:, 1:], matrix), np.eye(3), atol=1e-5)


@few
@given(seeds)
def test_powells_test_accepts_just_the_exchanges_that_raise_the_determinant(seed):
    matrix, seen = watch(strategies.PowellSecond(), seed, sweeps=4)
    for sweep, renewal in seen:
        swapped = sweep.directions.copy()
        swapped[:, sweep.decreases.argmax()] = sweep.displacement
        before, after = (np.linalg.det(conjugacy(columns, matrix)) for columns in (sweep.directions, swapped))
        if abs(after / before - 1) > 1e-4:
            assert (renewal is not None) == (after > before)
        if renewal is not None:
            assert np.linalg.det(conjugacy(renewal.directions, matrix)) == pytest.approx(after)


@pytest.mark.parametrize("least", [0.1, 0.7])
@few
@given(seeds)
def test_the_guard_refuses_just_the_exchanges_that_flatten_the_set(least, seed):
    for sweep, renewal in watch(strategies.DeterminantGuard(least=least), seed)[1]:
        swapped = sweep.directions.copy()
        swapped[:, np.abs(sweep.steps).argmax()] = sweep.displacement
        assert abs(np.linalg.det(sweep.directions)) >= least
        assert (renewal is not None) == (abs(np.linalg.det(unit(swapped))) >= least)


@few
@given(seeds)
def test_brents_axes_are_the_eigenvectors(seed):
    matrix, seen = watch(strategies.PrincipalAxes(), seed, sweeps=4)
    axes, curvatures = seen[3][1].directions, seen[3][1].curvatures
    assert_allclose(axes.T @ axes, np.eye(4), atol=1e-12)
    assert_allclose(axes.T @ matrix @ axes, np.diag(curvatures), atol=1e-3)
    assert (np.diff(curvatures) < 0).all()


@few
@given(seeds)
def test_rotating_axes_are_gram_schmidt_on_the_partial_moves(seed):
    for sweep, renewal in watch(strategies.RotatingAxes(), seed, sweeps=3)[1]:
        tails = np.column_stack([sweep.directions[:, i:] @ sweep.steps[i:] for i in range(4)])
        assert_allclose(np.abs(np.linalg.qr(tails)[0].T @ unit(renewal.directions)), np.eye(4), atol=1e-6)


@pytest.mark.parametrize("still", [0, 1, 2])
def test_rotating_axes_survive_a_zero_step(still):
    watched, target = Watched(strategies.RotatingAxes()), np.where(np.arange(3) == still, 0.0, 1.0)
    lincon.minimize(lambda x: (x - target) @ (x - target), np.zeros(3), method=exact(watched))
    sweep, renewal = watched.seen[0]
    assert sweep.steps[still] == 0
    assert_allclose(unit(renewal.directions).T @ unit(renewal.directions), np.eye(3), atol=1e-12)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_rotating_axes_stay_orthonormal_as_the_face_changes(back_end):
    watched = Watched(strategies.RotatingAxes())
    solver = lincon.Solver.builder("buckley").directions(watched).active_set(back_end).build()
    counts = planted(np.random.default_rng(1), 6, active=3, loose=2).solve(solver).counts
    assert min(counts["additions"], counts["removals"], len(watched.seen)) >= 2
    for sweep, _ in watched.seen:
        assert_allclose(sweep.directions.T @ sweep.directions, np.eye(sweep.steps.size), atol=1e-9)


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("back_end", [strategies.Givens, strategies.Householder, strategies.QR])
@pytest.mark.parametrize("directions", DIRECTIONS)
def test_every_set_works_on_every_back_end_and_store(directions, back_end, store):
    solver = lincon.Solver.builder("buckley").directions(directions).active_set(back_end(store=store)).build()
    rng = np.random.default_rng([DIRECTIONS.index(directions), list(STORES).index(store)])
    for problem in (planted(rng, 3), planted(rng, 5, active=2, loose=3)):
        result = problem.solve(solver, history=True)
        problem.assert_solved(result)
        assert (np.diff([state.fun for state in result.history]) <= 0).all()


@attrs.frozen
class Answering(strategies.DirectionSet):
    answer: object

    def renew(self, sweep, memory):
        return self.answer(sweep)


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (lambda sweep: np.eye(3), "Return Renewal"),
        (lambda sweep: Renewal(np.eye(2)), "shape"),
        (lambda sweep: Renewal(np.diag([1, 1, 0])), "zero or not finite"),
        (lambda sweep: Renewal(np.full((3, 3), np.nan)), "zero or not finite"),
        (lambda sweep: Renewal(np.eye(3), curvatures=-np.ones(3)), "positive"),
        (lambda sweep: Renewal(np.eye(3), conjugate=4), "from 0 to 3"),
        (lambda sweep: sweep.search(np.ones(2)), "3 finite numbers"),
        (lambda sweep: sweep.steps.fill(0), "read-only"),
    ],
)
def test_a_broken_contract_is_named(answer, complaint):
    with pytest.raises(ValueError, match=complaint):
        planted(np.random.default_rng(0), 3).solve(exact(Answering(answer)))


def test_a_set_cannot_evaluate_outside():
    rises = []
    solver = exact(Answering(lambda sweep: rises.extend(sweep.rise(s * np.ones(2)) for s in (-50, 50))))
    lincon.minimize(lambda x: x @ x, [1, 2], bounds=[(-3, 3)] * 2, method=solver)
    assert set(rises) == {np.inf}


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_dependent_directions_end_in_no_false_success(back_end):
    collapsing = Answering(lambda sweep: Renewal(np.outer(sweep.displacement, np.ones(sweep.steps.size))))
    solver = lincon.Solver.builder("buckley").directions(collapsing).active_set(back_end).build()
    for seed in range(4):
        problem = planted(np.random.default_rng(seed), 4, active=2)
        result = problem.solve(solver)
        assert result.fun < problem(problem.start)
        assert not result.success or result.fun < 1e-8
