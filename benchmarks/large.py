"""Time lincon beside Ipopt and L-BFGS-B on large sparse problems, and put the table into the manual.

It needs ipyopt and a quiet machine, and takes about four minutes. With `-n` it only prints.
"""

import argparse
import math
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import NamedTuple

# One thread for every solver. BLAS reads this when NumPy is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import attrs
import numpy as np
from families import allocation, image, network, obstacle, ramp, regression
from pages import DOCS, rewrite
from scipy import sparse
from scipy.optimize import OptimizeResult, minimize
from speed import reached, solve_with_ipopt, solve_with_lincon

from lincon import Problem
from lincon.bench.markdown import markdown_table

# Each family is timed beside the stock tool for its kind: Ipopt for rows, L-BFGS-B for bounds alone.
PEERS = dict.fromkeys((allocation, ramp, network), "Ipopt") | dict.fromkeys(
    (image, obstacle, regression), "L-BFGS-B"
)
FAMILIES = {family.__name__: family for family in PEERS}
SIZES = [1000, 10_000, 100_000]


def solve_with_lbfgsb(problem: Problem) -> OptimizeResult:
    """Tighten the default tolerances, which stop it short of the minimum."""
    options = {"ftol": 1e-12, "gtol": 1e-7}
    keywords = {"jac": problem.jac, "bounds": problem.bounds, "options": options}
    return minimize(problem.fun, problem.x0, method="L-BFGS-B", **keywords)


SOLVERS = {"lincon": solve_with_lincon, "Ipopt": solve_with_ipopt, "L-BFGS-B": solve_with_lbfgsb}


class Run(NamedTuple):
    """What one solver made of one problem. A run with a `failure` does not count."""

    seconds: float = math.inf
    calls: int = 0
    outside: int = 0
    megabytes: float = 0.0
    failure: str = ""


class Counter:
    """Counts the calls of an objective, and those beyond a bound, or a row by 1e-9 of its length."""

    def __init__(self, problem: Problem, clock: Callable[[], float] = time.perf_counter) -> None:
        self.clock = clock
        self.problem, self.calls, self.outside, self.seconds = problem, 0, 0, 0.0
        self.lengths = sparse.linalg.norm(sparse.csr_array(problem.constraints.A), axis=1)

    def __call__(self, x: np.ndarray) -> float:
        """Return the objective's value."""
        began, problem = self.clock(), self.problem
        allowed = 1e-9 * self.lengths * max(1.0, np.abs(x).max())
        beyond_row = (np.minimum(*problem.constraints.residual(x)) < -allowed).any()
        self.calls += 1
        self.outside += bool(beyond_row or np.minimum(*problem.bounds.residual(x)).min() < 0.0)
        self.seconds += self.clock() - began
        return problem.fun(x)


def measure(solver: str, family: str, n: int, seed: int, pipe: Connection) -> None:
    """Solve one problem, after a small one that pays for the imports, and send back the run."""
    SOLVERS[solver](FAMILIES[family](16, np.random.default_rng(0)))
    problem = FAMILIES[family](n, np.random.default_rng(seed))
    pipe.send("ready")
    counter, began = Counter(problem), time.perf_counter()
    try:
        result = SOLVERS[solver](attrs.evolve(problem, fun=counter))
    except ValueError as error:
        if "max_memory" not in str(error):
            raise
        pipe.send(Run(failure="refused"))
        return
    seconds = time.perf_counter() - began - counter.seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    solved = reached(problem, result.x) and (solver != "lincon" or result.success)
    pipe.send(Run(seconds, counter.calls, counter.outside, peak / 1e6, "" if solved else "missed"))


def run_alone(solver: str, family: str, n: int, arguments: argparse.Namespace) -> Run:
    """Give a run a process of its own, so that it can be ended, and its memory measured."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=measure, args=(solver, family, n, arguments.seed, theirs))
    process.start()
    theirs.close()  # or a crash would look like a long run
    try:
        ours.recv()  # The limit leaves out the imports and the making of the problem.
        return ours.recv() if ours.poll(arguments.seconds) else Run(failure=f"over {arguments.seconds:g} s")
    finally:
        process.kill()
        process.join()


def cells(run: Run) -> list[str]:
    """Return the seconds, calls, calls outside and megabytes of a run."""
    if run.failure:
        return [run.failure, "", "", ""]
    return [f"{run.seconds:.2f}", f"{run.calls:,}", f"{run.outside:,}", f"{run.megabytes:.0f}"]


def main() -> None:
    """Run lincon and its peer on each problem."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, nargs="+", help=f"default: {SIZES}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=15.0, help="the limit of a run; default: 15")
    arguments, table = parser.parse_args(), []
    for family, make in FAMILIES.items():
        for n in arguments.n or SIZES:
            ours, theirs = (run_alone(solver, family, n, arguments) for solver in ("lincon", PEERS[make]))
            ratio = "" if ours.failure or theirs.failure else f"{ours.seconds / theirs.seconds:.2f}"
            table.append([family, f"{n:,}", *cells(ours), PEERS[make], *cells(theirs), ratio])
            print(*table[-1], sep="  ", file=sys.stderr, flush=True)
    measures = ["calls", "outside", "MB"]
    header = ["family", "n", "lincon, s", *measures, "peer", "s", *measures, "ratio"]
    if arguments.n:
        print(markdown_table(header, table))
    else:
        rewrite(DOCS / "methods" / "interior.md", "large", markdown_table(header, table))


if __name__ == "__main__":
    main()
