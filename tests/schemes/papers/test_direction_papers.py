"""The direction searches beside plain transcriptions of Buckley (1976) and Zangwill (1967), and their counts.

The papers give no line search, so both sides use one that is exact on quadratics.
"""

import attrs
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import Bounds, LinearConstraint
from unaided import assert_same_path, path, room, run, unit_rows

import lincon
from lincon.bench import problems
from lincon.bench.problems.forms import Quadratic, pose
from lincon.strategies import LineSearch, ProbingRemoval

both = pytest.mark.parametrize("safeguards", [False, True])


@attrs.frozen
class Exact(LineSearch):
    needs_slope = False

    def search(self, line, memory):
        steps = np.linspace(max(line.lower, -1), min(line.upper, 1), 3)
        square, slope, _ = np.polyfit(steps, [line.value(t) for t in steps], 2)
        t = np.clip(-0.5 * slope / square, line.lower, line.upper)
        return t if abs(t) > 1e-8 else 0.0


@attrs.frozen
class ShortProbes(ProbingRemoval):
    """A long probe may step over a dip that an exact search would find."""

    def select(self, releases, memory):
        falls = releases.falls
        releases.falls = lambda candidate, careful: falls(candidate, True)
        return super().select(releases, memory)


def exact(preset, safeguards):
    builder = lincon.Solver.builder(preset).settings(safeguards=safeguards)
    return builder.line_search(Exact()).removal_test(ShortProbes())


def quadratic(seed, n, rows=0):
    """Return a problem that starts on half of its rows, and its Hessian."""
    rng = np.random.default_rng(seed)
    root, normals = rng.normal(size=(n, n)), rng.normal(size=(rows, n))
    hessian = 0.2 * np.eye(n) + root @ root.T / n
    limits = [LinearConstraint(normals, -10.0 * (np.arange(rows) >= rows // 2))] if rows else []
    return pose(Quadratic(hessian, 10 * rng.normal(size=n)), np.zeros(n), *limits, minimum=None), hessian


class Buckley:
    """Steps 1 to 9. Each direction is a unit vector with its curvature, or None before that is measured."""

    def __init__(self, problem, hessian, mended):
        self.f, self.g, self.G, self.mended = problem.fun, problem.jac, hessian, mended
        self.x, (self.C, self.b, _) = np.array(problem.x0), unit_rows(problem)
        self.working, self.D, self.events = [], [(axis, None) for axis in np.eye(self.x.size)], set()
        for i in np.flatnonzero(self.C @ self.x <= self.b):
            self.add(i)
        self.added = False

    def search(self, d, held):
        """Move to the least point on the line; return the decrease and the constraint that was hit."""
        t, before = -(self.g(self.x) @ d) / (d @ self.G @ d), self.f(self.x)
        longest, blocker = room(self.C, self.b, held, self.x, np.sign(t) * d)
        self.x = self.x + np.sign(t) * min(abs(t), longest) * d
        return before - self.f(self.x), blocker if longest <= abs(t) else None

    def measured(self, d):
        return d / norm(d), d @ self.G @ d / (d @ d)

    def add(self, constraint):
        """Step 8, with the rotations of Theorem 3."""
        known = [kappa for _, kappa in self.D if kappa]
        usual = np.exp(np.mean(np.log(known))) if known else 1
        d = [direction / np.sqrt(kappa or usual) for direction, kappa in self.D]
        v = np.array(d) @ self.C[constraint]
        v[np.abs(v) < 1e-12] = 0
        for j in reversed(range(len(d) - 1)):
            if h := np.hypot(v[j], v[-1]):
                d[j], d[-1] = (v[-1] * d[j] - v[j] * d[-1]) / h, (v[j] * d[j] + v[-1] * d[-1]) / h
                v[-1] = h
        self.D = [(column / norm(column), 1 / (column @ column) if known else None) for column in d[:-1]]
        self.working.append(constraint)
        self.decreases, self.added = [], True

    def release(self):
        """Step 2."""
        untested, released = list(self.working), []
        while untested:
            j = untested.pop(0)
            r = np.linalg.pinv(self.C[self.working].T)[self.working.index(j)]
            if self.g(self.x) @ r >= 0 or (self.mended and j in released):
                continue
            self.working.remove(j)
            released.append(j)
            decrease, hit = self.search(r, self.working)
            self.D.insert(len(self.decreases), self.measured(r))
            self.decreases.append(decrease)
            self.events.add(f"release {len(released)}")
            if hit is not None:
                self.add(hit)
                self.events.add("hit in step 2")
                untested = [] if self.mended and self.D else list(self.working)

    def iterate(self):
        start, waits = self.x, self.mended and self.added and self.D
        self.decreases, self.added = [], False
        if not waits:
            self.release()
        while (i := len(self.decreases)) < len(self.D):  # steps 3 and 4
            decrease, hit = self.search(self.D[i][0], self.working)
            self.D[i] = self.measured(self.D[i][0])
            self.decreases.append(decrease)
            if hit is not None:
                self.add(hit)
                self.events.add("hit in step 3")
        if not self.added and len(self.D) > 1:  # step 5
            self.renew(start, self.x)
        return self.x

    def renew(self, start, end):
        """Steps 6 and 7."""
        if not 2 * (self.f(start) - 2 * self.f((start + end) / 2) + self.f(end)) < max(self.decreases):
            self.events.add("rejected")
        elif (hit := self.search(end - start, self.working)[1]) is None:
            del self.D[np.argmax(self.decreases)]
            self.D.append(self.measured(end - start))
            self.events.add("exchanged")
        else:
            self.events.add("hit in step 7")
            if self.mended:
                self.add(hit)
            else:
                self.x = end


SEEDS = range(40)


def buckley(seed, safeguards, count=5):
    problem, hessian = quadratic(seed, 6, rows=8)
    plain = Buckley(problem, hessian, safeguards)
    points = [plain.x]
    while len(points) <= count and norm(plain.iterate() - points[-1]) > 1e-6:
        points.append(plain.x)
    return problem, points, plain.events


@both
@pytest.mark.parametrize("seed", SEEDS)
def test_first_iterates_are_buckleys(seed, safeguards):
    problem, points, _ = buckley(seed, safeguards)
    assert_same_path(path(exact("buckley", safeguards), problem, 5), points, at_least=1, atol=1e-6)


@both
def test_those_runs_take_every_branch(safeguards):
    events = set().union(*(buckley(seed, safeguards)[2] for seed in SEEDS))
    assert events >= {"release 3", "hit in step 2", "hit in step 3", "hit in step 7", "rejected", "exchanged"}


def minimise(problem, hessian, x, d):
    return x - (problem.jac(x) @ d) / (d @ hessian @ d) * d


def sweep(problem, hessian, x, directions):
    points = [x]
    for d in directions:
        points.append(minimise(problem, hessian, points[-1], d))
    return points


def zangwill(problem, hessian, count):
    """Section 4, opened by a whole sweep. Return the points after each step (i)."""
    n = len(hessian)
    directions, j, points = list(np.eye(n)), 0, [problem.x0]
    z = sweep(problem, hessian, problem.x0, directions)[-1]
    for _ in range(count):
        for _ in range(n):  # (i)
            x, j = minimise(problem, hessian, z, np.eye(n)[j]), (j + 1) % n
            if norm(x - z) > 1e-12:
                break
        else:
            break
        points.append(x)
        x = sweep(problem, hessian, x, directions)[-1]  # (ii)
        directions = [*directions[1:], x - z]
        z = minimise(problem, hessian, x, x - z)
    return points


def brent(problem, hessian, count):
    n = len(hessian)
    directions, points = list(np.eye(n)), [problem.x0]
    for conjugate in range(count):
        visited = sweep(problem, hessian, points[-1], directions)
        del directions[np.diff([problem.fun(x) for x in visited])[: n - conjugate].argmin()]
        directions.append(visited[-1] - visited[0])
        points.append(minimise(problem, hessian, visited[-1], directions[-1]))
    return points


@both
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("preset", "plain"), [("zangwill", zangwill), ("brent", brent)])
def test_first_iterates_of_the_other_presets(preset, plain, seed, safeguards):
    problem, hessian = quadratic(seed, 6)
    assert_same_path(path(exact(preset, safeguards), problem, 4), plain(problem, hessian, 4), 4, atol=1e-6)


@both
def test_zangwill_searches_the_axes_after_a_sweep_that_does_not_move(safeguards):
    """With all directions along the last axis, only step (i) can reach the others."""

    @attrs.frozen
    class Collapsed(lincon.strategies.Zangwill):
        def renew(self, sweep, memory):
            return lincon.strategies.Renewal(np.outer(np.eye(4)[-1], np.ones(4)))

    hessian = np.eye(4) + 0.5 * np.diag([0, 0, 1], 1) + 0.5 * np.diag([0, 0, 1], -1)
    problem = pose(Quadratic(hessian, [0, 0, 1, 2]), [0, 0, 1, 1], minimum=None)
    result = run(exact("zangwill", safeguards).directions(Collapsed()), problem, x_scale=1, maxiter=2)
    first, second = result.history[1].x, result.history[-1].x
    assert second == pytest.approx(minimise(problem, hessian, first, np.eye(4)[2]))
    assert norm(second - first) > 0.1
    assert "resets" not in result.counts


def test_as_printed_powells_first_procedure_sticks_on_zangwills_example():
    builders = [exact("buckley", on).directions("powell-1") for on in (False, True)]
    ends = [run(builder, problems.load("zangwill"), x_scale=1) for builder in builders]
    assert ends[0].history[-1].x == pytest.approx([0.5, 0.25, 0.25])
    assert not ends[0].success
    assert ends[1].history[-1].x == pytest.approx([0, 0, 0], abs=1e-8)


def test_as_printed_buckley_stops_at_a_degenerate_vertex():
    wedge = LinearConstraint([[1, -1], [-1, 2]], 0)
    problem = pose(Quadratic(2 * np.eye(2), [-6, -4], 13), [0, 0], wedge, bounds=Bounds(0, np.inf), minimum=0)
    ends = [run(lincon.Solver.builder("buckley").settings(safeguards=on), problem) for on in (False, True)]
    assert [end.history[-1].fun for end in ends] == pytest.approx([13, 0], abs=1e-10)
    assert [end.success for end in ends] == [False, True]


@both
@pytest.mark.parametrize(
    ("preset", "most"), [("buckley", (56, 42, 138)), ("zangwill", (56, 42, 170)), ("brent", (43, 42, 138))]
)
def test_counts_on_buckleys_problems(preset, most, safeguards):
    for name, limit in zip(["hs35-origin", "hs86", "hs119-vertex"], most, strict=True):
        problem = attrs.evolve(problems.load(name), jac=None)
        builder = lincon.Solver.builder(preset).settings(safeguards=safeguards)
        last = run(builder, problem, x_scale=None if safeguards else 1).history[-1]
        assert last.fun == pytest.approx(problem.minimum, abs=1e-7)
        assert last.nfev <= limit, name
