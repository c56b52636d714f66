"""Time lincon beside Ipopt on large sparse problems with nonlinear constraints.

It needs ipyopt and a quiet machine, and rewrites the table in docs/benchmarks.md. With `-n` or names it only
prints. Neither solver judges its own answer: this script measures the violation and the objective.
"""

import argparse
import math
import os
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

# One thread for every solver. BLAS reads this when NumPy is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import ipyopt
import numpy as np
from nonlinear_problems import PROBLEMS, Entries, Program
from pages import BENCHMARKS, rewrite
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

import lincon
from lincon.bench.markdown import markdown_table

SIZES = [1000, 10_000]
ONE = np.ones(1)

MOST_VIOLATION = 1e-7
"""By how much an answer may miss a bound or a constraint."""

MOST_EXCESS = 1e-5
"""By how much its objective may exceed the lowest, as a share of that or of 1."""

REFERENCE_TOLERANCE = 1e-11
"""That of a further run of Ipopt, which is not timed. It shows if both solvers have stopped short."""


class Answer(NamedTuple):
    """Where a solver has ended, and whether it claims a minimum."""

    x: np.ndarray
    claims: bool
    iterations: int


def _gradient(program: Program, x: np.ndarray) -> np.ndarray:
    _, columns, values = program.objective.jacobian(x)
    return np.bincount(columns, values, minlength=x.size)


def _matrix(entries: Entries, shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = entries
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def solve_with_lincon(program: Program, seconds: float) -> Answer:
    """Use the defaults."""
    objective, constraints = program.objective, program.constraints
    n = program.x0.size
    m = constraints.firsts[-1]
    deadline = time.perf_counter() + seconds

    def value(x: np.ndarray) -> float:
        if time.perf_counter() > deadline:
            raise TimeoutError
        return objective.values(x)[0]

    constraint = NonlinearConstraint(
        constraints.values,
        program.low,
        program.high,
        jac=lambda x: _matrix(constraints.jacobian(x), (m, n)),
        hess=lambda x, weights: _matrix(constraints.hessian(x, weights), (n, n)),
    )
    try:
        result = lincon.minimize(
            value,
            program.x0,
            jac=lambda x: _gradient(program, x),
            hess=lambda x: _matrix(objective.hessian(x, ONE), (n, n)),
            bounds=Bounds(program.lower, program.upper),
            constraints=constraint,
        )
    except TimeoutError as error:
        result = error.lincon_result
    return Answer(result.x, result.success, result.nit)


def solve_with_ipopt(program: Program, seconds: float, **options: float) -> Answer:
    """Use the defaults, but keep to the bounds, which Ipopt would widen."""
    objective, constraints = program.objective, program.constraints
    x0 = program.x0
    m = int(constraints.firsts[-1])
    iterations = 0

    def hessian(x: np.ndarray, weights: np.ndarray, factor: float) -> np.ndarray:
        """Return the rows, columns and values of the Lagrangian's Hessian."""
        return np.hstack([objective.hessian(x, factor * ONE), constraints.hessian(x, weights)])

    def count(_: int, iteration: int, *__: float) -> bool:
        nonlocal iterations
        iterations = iteration
        return True

    rows, columns = hessian(x0, np.ones(m), 1.0)[:2].astype(int)
    is_lower = rows >= columns
    solver = ipyopt.Problem(
        x0.size,
        program.lower,
        program.upper,
        m,
        np.full(m, program.low),
        np.full(m, program.high),
        constraints.jacobian(x0)[:2],
        (rows[is_lower], columns[is_lower]),
        lambda x: objective.values(x)[0],
        lambda x, out: np.copyto(out, _gradient(program, x)),
        lambda x, out: np.copyto(out, constraints.values(x)),
        lambda x, out: np.copyto(out, constraints.jacobian(x)[2]),
        lambda x, weights, factor, out: np.copyto(out, hessian(x, weights, factor)[2, is_lower]),
        count,
    )
    solver.set(print_level=0, sb="yes", bound_relax_factor=0.0, max_cpu_time=seconds, **options)
    x, _, status = solver.solve(x0.copy())
    return Answer(x, status in (0, 1), iterations)  # solved, or solved to an acceptable level


def feasible_value(program: Program, x: np.ndarray) -> float:
    """Return the objective, or inf at a point that misses the constraints."""
    values = program.constraints.values(x)
    misses = np.concatenate(
        [program.lower - x, x - program.upper, program.low - values, values - program.high]
    )
    return program.objective.values(x)[0] if misses.max() <= MOST_VIOLATION else math.inf


def fault(answer: Answer, value: float, lowest: float) -> str:
    """Say why an answer does not count, if it does not."""
    if not answer.claims:
        return "failed"
    if value == math.inf:
        return "infeasible"
    return "higher" if value - lowest > MOST_EXCESS * max(1.0, abs(lowest)) else ""


def timed(solve: Callable[[Program, float], Answer], program: Program, limit: float) -> tuple[Answer, float]:
    """Return the answer and the least time of up to three runs, or of as many as start within a second."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 1.0:
        began = time.perf_counter()
        answer = solve(program, limit)
        times.append(time.perf_counter() - began)
    return answer, min(times)


def cell(seconds: float, word: str, limit: float) -> str:
    """Return the time of a run, or why it does not count."""
    if word and seconds >= limit:
        return f"over {limit:g}"
    return word or f"{seconds:.2f}"


def compare(program: Program, limit: float) -> list[str]:
    """Return the iterations and the seconds of both solvers, and the ratio of the times if both count."""
    answers, times = zip(
        timed(solve_with_lincon, program, limit), timed(solve_with_ipopt, program, limit), strict=True
    )
    references = [solve_with_ipopt(program, limit, tol=REFERENCE_TOLERANCE)] if answers[1].claims else []
    values = [feasible_value(program, answer.x) for answer in (*answers, *references)]
    faults = [fault(answer, value, min(values)) for answer, value in zip(answers, values, strict=False)]
    print("f of lincon, Ipopt and the reference:", *values, file=sys.stderr, flush=True)
    iterations = ", ".join(str(answer.iterations) for answer in answers)
    cells = [cell(seconds, word, limit) for seconds, word in zip(times, faults, strict=True)]
    return [iterations, *cells, "" if any(faults) else f"{times[0] / times[1]:.2f}"]


def main() -> None:
    """Run both solvers on each problem, side by side."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {', '.join(PROBLEMS)}")
    parser.add_argument("-n", type=int, nargs="+", help=f"about so many variables; default: {SIZES}")
    parser.add_argument("--seconds", type=float, default=20.0, help="the limit of a run; default: 20")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PROBLEMS):
        parser.error(f"There is no problem {unknown.pop()}. They are: {', '.join(PROBLEMS)}.")
    rows = []
    for name in arguments.names or PROBLEMS:
        for n in arguments.n or SIZES:
            print(name, n, end=": ", file=sys.stderr, flush=True)
            rows.append([name, f"{n:,}", *compare(PROBLEMS[name](n), arguments.seconds)])
    table = markdown_table(["problem", "n", "iterations", "lincon, s", "Ipopt, s", "ratio"], rows)
    if arguments.names or arguments.n:
        print(table)
    else:
        rewrite(BENCHMARKS, "nonlinear", table)


if __name__ == "__main__":
    main()
