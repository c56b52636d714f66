"""Runs that the final check judges but does not help, and a problem's constraints as plain rows."""

import numpy as np


def run(builder, problem, **options):
    """The last iterate's `nfev` is then the method's own cost."""
    return builder.build().solve(problem, history=True, check_restarts=False, **options)


def path(builder, problem, count, **options):
    """Return the start and at most `count` iterates, in the user's units."""
    return np.array([state.x for state in run(builder, problem, x_scale=1, maxiter=count, **options).history])


def assert_same_path(ours, plain, at_least, atol=1e-8):
    shared = min(len(ours), len(plain))
    assert shared > at_least
    np.testing.assert_allclose(ours[:shared], np.array(plain[:shared]), rtol=0, atol=atol)


def unit_rows(problem):
    """Return C, b and the number of equalities, which come first, with `C x >= b` or `= b` and unit rows."""
    n = len(problem.x0)
    blocks = [(np.eye(n), problem.bounds.lb, problem.bounds.ub)] if problem.bounds else []
    blocks += [(np.atleast_2d(rows.A), rows.lb, rows.ub) for rows in problem.constraints]
    equal, lower, upper = [], [], []
    for matrix, lows, highs in blocks:
        for row, low, high in zip(matrix, *np.broadcast_arrays(lows, highs, matrix[:, 0])[:2], strict=True):
            (equal if low == high else lower).append(np.append(row, low) / np.linalg.norm(row))
            upper += [] if low == high else [-np.append(row, high) / np.linalg.norm(row)]
    rows = np.array([row for row in equal + lower + upper if np.isfinite(row[-1])]).reshape(-1, n + 1)
    return rows[:, :-1], rows[:, -1], len(equal)


def room(normals, limits, working, x, direction):
    """The ratio test: return the longest feasible step, and the constraint that ends it."""
    rates, slacks = normals @ direction, np.maximum(normals @ x - limits, 0)
    closing = [
        i for i, rate in enumerate(rates) if i not in working and rate < -1e-11 * np.linalg.norm(direction)
    ]
    return min(((slacks[i] / -rates[i], i) for i in closing), default=(np.inf, None))
