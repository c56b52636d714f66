"""Time lincon beside Ipopt on the quadratic programs of Maros and Mészáros, for a table in the manual.

FOLDER holds them as published: QPS files from http://www.doc.ic.ac.uk/~im/, or the .mat files of
https://github.com/qpsolvers/maros_meszaros_qpbenchmark. It needs ipyopt and a quiet machine.
With names it only prints.

Both solvers start at 0 with the gradient and the Hessian. A problem is solved if the solver reports success,
each row and bound holds to 1e-6 of its terms, and f is within 1e-6 · max(1, |best|) of the best value found.
"""

import argparse
import importlib.util
import math
import multiprocessing
import os
import signal
import statistics
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

# One thread for every solver. BLAS reads this when NumPy is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import attrs
import numpy as np
from large import Counter
from pages import DOCS, rewrite
from program_files import find_programs, read_program
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

import lincon
from lincon import Problem
from lincon.bench.markdown import markdown_table

PAGE = DOCS / "methods" / "interior.md"
TOLERANCE = 1e-6
# A point that misses its rows by 1e-8 can lie far below the minimum, as on the LISWET programs.
STRICT_TOLERANCE = 1e-10
SIZE_CLASSES = {"under 200": (0, 200), "200 or more": (200, math.inf), "all": (0, math.inf)}


def solve_with_lincon(problem: Problem) -> OptimizeResult:
    """Use the defaults."""
    keywords = {key: getattr(problem, key) for key in ("jac", "hess", "bounds", "constraints")}
    return lincon.minimize(problem.fun, problem.x0, **keywords)


def solve_with_ipopt(problem: Problem) -> OptimizeResult:
    """Give it the exact Hessian, and tell it that the matrices are constant."""
    import ipyopt

    bounds, rows = problem.bounds, problem.constraints
    entries, triangle = sparse.coo_array(rows.A), sparse.tril(problem.hess(problem.x0), format="coo")
    solver = ipyopt.Problem(
        problem.x0.size,
        np.array(bounds.lb),
        np.array(bounds.ub),
        entries.shape[0],
        np.array(rows.lb),
        np.array(rows.ub),
        *((matrix.row.astype(int), matrix.col.astype(int)) for matrix in (entries, triangle)),
        problem.fun,
        lambda x, out: np.copyto(out, problem.jac(x)),
        lambda x, out: np.copyto(out, rows.A @ x),
        lambda _, out: np.copyto(out, entries.data),
        lambda _, __, factor, out: np.copyto(out, factor * triangle.data),
    )
    solver.set(print_level=0, sb="yes", hessian_constant="yes", jac_c_constant="yes", jac_d_constant="yes")
    solver.set(bound_relax_factor=0.0)  # or it would solve a wider problem, whose minimum is lower
    x, _, status = solver.solve(problem.x0.copy())
    return OptimizeResult(x=x, success=status in (0, 1))  # solved, or solved to its acceptable level


SOLVERS = {"lincon": solve_with_lincon, "Ipopt": solve_with_ipopt}


class Run(NamedTuple):
    """What one solver made of one program. A run with a `failure` gave no point."""

    value: float = math.inf
    violation: float = math.inf
    success: bool = False
    seconds: float = math.nan
    outside: int = 0
    failure: str = ""


class Comparison(NamedTuple):
    """The runs on a program of n variables and their verdicts, in the order of `SOLVERS`."""

    n: int
    runs: list[Run]
    verdicts: list[str]


def violation(problem: Problem, x: np.ndarray) -> float:
    """Return the largest miss of a row or a bound, over the sum of its terms or 1."""
    rows, sizes = problem.constraints, np.abs(x)
    slacks = np.r_[np.minimum(*rows.residual(x)), np.minimum(*problem.bounds.residual(x))]
    return abs(float(np.min(slacks / np.maximum(1.0, np.r_[abs(rows.A) @ sizes, sizes]), initial=0.0)))


def best_value(runs: list[Run]) -> float:
    """Return the lowest value at a feasible point. One that is only nearly so counts if there is no other.

    A strictly feasible point at which its solver gave up must not hide a lower one that is nearly feasible.
    """
    feasible = [run for run in runs if run.violation <= TOLERANCE]
    strict = [run for run in feasible if run.violation <= STRICT_TOLERANCE]
    return min(
        (run.value for run in (strict if any(run.success for run in strict) else feasible)), default=math.inf
    )


def verdict(run: Run, best: float) -> str:
    """Judge the point, and then what the solver said of it."""
    good = run.violation <= TOLERANCE and run.value - best <= TOLERANCE * max(1.0, abs(best))
    if run.success:
        return "solved" if good else "false success"
    return run.failure or ("gave up at the best point" if good else "missed")


def warm_up(solver: str) -> None:
    """Solve a tiny program, which pays for the imports."""
    limits = {"bounds": Bounds(np.zeros(2), np.ones(2)), "constraints": LinearConstraint(np.ones((1, 2)), 1)}
    derivatives = {"jac": lambda x: x.copy(), "hess": lambda _: sparse.eye_array(2, format="csr")}
    SOLVERS[solver](Problem(lambda x: x @ x / 2, np.zeros(2), **derivatives, **limits))


def measure(solver: str, path: Path, seconds: float, pipe: Connection) -> None:
    """Solve one program, and send back the run."""
    problem = read_program(path)
    warm_up(solver)
    # While a CPU timer is set, Linux moves the clock of the whole process only every few milliseconds.
    counter = Counter(problem, clock=time.thread_time)
    signal.setitimer(signal.ITIMER_PROF, seconds)  # Unhandled, it ends the process even in compiled code.
    began = time.thread_time()
    result = SOLVERS[solver](attrs.evolve(problem, fun=counter))
    took = time.thread_time() - began - counter.seconds
    signal.setitimer(signal.ITIMER_PROF, 0.0)
    value, missed_by = problem.fun(result.x), violation(problem, result.x)
    pipe.send(Run(value, missed_by, bool(result.success), took, counter.outside))


def run_alone(solver: str, path: Path, seconds: float) -> Run:
    """Give a run a process of its own, so that neither a long run nor a crash holds up the others."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["lincon", "ipyopt", "scipy.optimize"])
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=measure, args=(solver, path, seconds, theirs))
    process.start()
    process.join()
    if ours.poll():
        return ours.recv()
    return Run(failure=f"over {seconds:g} s" if process.exitcode == -signal.SIGPROF else "error")


def compare(path: Path, n: int, seconds: float) -> Comparison:
    """Run the solvers on one program, and show how each did."""
    runs = [run_alone(solver, path, seconds) for solver in SOLVERS]
    best = best_value(runs)
    verdicts, cells = [verdict(run, best) for run in runs], []
    for solver, run, word in zip(SOLVERS, runs, verdicts, strict=True):
        figures = f", {run.seconds:.3f} s, f {run.value:.9g}, violation {run.violation:.0e}"
        undercuts = run.violation <= TOLERANCE and best - run.value > TOLERANCE * max(1.0, abs(best))
        cells.append(f"{solver}: {word}{'' if run.failure else figures}{', BELOW the best' * undercuts}")
    print(f"{path.stem:9} n {n:<6}", " | ".join(cells), file=sys.stderr, flush=True)
    return Comparison(n, runs, verdicts)


def summary(comparisons: list[Comparison]) -> list[object]:
    """Return each solver's counts, and the mean of lincon's time over Ipopt's where both solve a program."""
    cells: list[object] = [len(comparisons)]
    for index in range(len(SOLVERS)):
        verdicts = [each.verdicts[index] for each in comparisons]
        outside = sum(each.runs[index].outside > 0 for each in comparisons)
        cells += [verdicts.count("solved"), verdicts.count("false success"), outside]
    pairs = [each.runs for each in comparisons if set(each.verdicts) == {"solved"}]
    ratios = [ours.seconds / theirs.seconds for ours, theirs in pairs]
    return [*cells, len(ratios), f"{statistics.geometric_mean(ratios):.2f}" if ratios else ""]


def table(comparisons: list[Comparison]) -> str:
    """Return a row for each class of size."""
    counts = [head for solver in SOLVERS for head in (f"{solver} solves", "false", "outside")]
    rows = [
        [label, *summary([each for each in comparisons if low <= each.n < high])]
        for label, (low, high) in SIZE_CLASSES.items()
    ]
    return markdown_table(["variables", "programs", *counts, "both solve", "ratio"], rows)


def main() -> None:
    """Read every file first, so that a bad one stops the run before it has cost any time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: every program in the folder")
    parser.add_argument("--seconds", type=float, default=20.0, help="the CPU limit of a run; default: 20")
    arguments = parser.parse_intermixed_args()
    if not 0.0 < arguments.seconds < math.inf:
        parser.error("--seconds must be a positive number.")
    if not importlib.util.find_spec("ipyopt"):
        parser.error("The comparison needs Ipopt. Run `pip install ipyopt`.")
    try:
        sizes = {
            path: read_program(path).x0.size for path in find_programs(arguments.folder, arguments.names)
        }
    except (ValueError, ModuleNotFoundError) as error:
        parser.error(str(error))
    if not arguments.names and "<!-- programs: begin -->" not in PAGE.read_text(encoding="utf-8"):
        parser.error(f"{PAGE} has no block `programs` for the table. Add its markers, or name the programs.")
    text = table([compare(path, n, arguments.seconds) for path, n in sizes.items()])
    if arguments.names:
        print(text)
    else:
        rewrite(PAGE, "programs", text)


if __name__ == "__main__":
    main()
