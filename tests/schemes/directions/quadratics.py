"""Problems with planted minima, and ways to watch a direction search."""

import attrs
import numpy as np
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import lincon
from lincon.strategies import DirectionSet

seeds = st.integers(0, 2**32 - 1)
PRESETS = ("buckley", "zangwill", "brent")
DIRECTIONS = ("powell-1", "powell-2", "determinant-guard", "zangwill", "brent", "swann")
BACK_ENDS = ("givens", "householder", "qr")


def hessian(rng, n, condition=30.0):
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return axes * np.geomspace(1.0, condition, n) @ axes.T


@attrs.define(eq=False)
class Planted:
    """A convex quadratic under `rows @ x >= limits`, whose minimum is 0, at `best`. It records its calls."""

    matrix: np.ndarray
    best: np.ndarray
    start: np.ndarray
    rows: np.ndarray
    limits: np.ndarray
    multipliers: np.ndarray
    calls: list = attrs.Factory(list)

    def __call__(self, x):
        self.calls.append(x.copy())
        offset = x - self.best
        return self.multipliers @ self.rows @ offset + 0.5 * offset @ self.matrix @ offset

    @property
    def constraints(self):
        return [LinearConstraint(self.rows, self.limits)] if self.limits.size else []

    def solve(self, method, **options):
        return lincon.minimize(self, self.start, method=method, constraints=self.constraints, options=options)

    def assert_solved(self, result):
        assert result.success, result.message
        np.testing.assert_allclose(result.x, self.best, atol=1e-5)
        calls = np.array(self.calls)
        allowed = 1e-9 * np.outer(np.abs(calls).max(axis=1).clip(1.0), np.linalg.norm(self.rows, axis=1))
        assert (calls @ self.rows.T - self.limits >= -allowed).all()


def planted(rng, n, active=0, loose=0):
    """Some rows hold the minimum; the loose ones are tight at the start, and must be released."""
    best, way = rng.normal(size=n), 2.0 * rng.normal(size=n)
    rows = rng.normal(size=(active + loose, n))
    holds = np.arange(active + loose) < active
    rows *= (np.sign(rows @ way) * np.where(holds, 1.0, -1.0))[:, None]
    limits = np.where(holds, rows @ best, rows @ (best + way))
    return Planted(hessian(rng, n), best, best + way, rows, limits, holds * rng.uniform(0.5, 3.0, holds.size))


def cone(rng, n):
    """The start is the apex of a cone with 2n sides, some of which hold the minimum."""
    problem = planted(rng, n, loose=2 * n)
    way, holding = problem.best - problem.start, rng.integers(n)
    problem.rows[:holding] -= np.outer(problem.rows[:holding] @ way, way / (way @ way))
    problem.limits = problem.rows @ problem.start
    problem.multipliers[:holding] = rng.uniform(0.5, 3.0, holding)
    return problem


def exact(directions):
    """A solver with these directions and a line search that is exact on quadratics."""
    return lincon.Solver.builder("buckley").directions(directions).line_search("brent").build()


@attrs.frozen
class Watched(DirectionSet):
    """Records each sweep that a direction set sees, with its answer."""

    inner: DirectionSet
    seen: list = attrs.Factory(list)

    @property
    def orthonormal(self):
        return self.inner.orthonormal

    def renew(self, sweep, memory):
        self.seen.append((sweep, self.inner.renew(sweep, memory)))
        return self.seen[-1][1]
