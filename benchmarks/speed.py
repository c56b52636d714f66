"""Time lincon beside SLSQP and, if ipyopt is installed, Ipopt. Run it on a quiet machine.

The problems are those of families.py. A time counts only if the run reached the known minimum.
Without arguments it needs ipyopt, and rewrites the table in docs/benchmarks.md.
"""

import argparse
import importlib.util
import math
import os
import statistics
import sys
import time
from collections.abc import Callable

# One thread for every solver. BLAS reads this when NumPy is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from families import FAMILIES
from pages import BENCHMARKS, rewrite
from scipy import sparse
from scipy.optimize import OptimizeResult, minimize

import lincon
from lincon import Problem
from lincon.bench.markdown import markdown_table

SIZES = [10, 100, 300]

Solve = Callable[[Problem], OptimizeResult]


def solve_with_lincon(problem: Problem) -> OptimizeResult:
    """Use the defaults."""
    return lincon.minimize(problem.fun, problem.x0, **_keywords(problem))


def solve_with_slsqp(problem: Problem) -> OptimizeResult:
    """Ask for a hundredth of the error that `reached` allows; a tighter tolerance would only cost it time."""
    options = {"ftol": 1e-8 * max(1.0, abs(problem.minimum)), "maxiter": 3000}
    return minimize(problem.fun, problem.x0, method="SLSQP", **_keywords(problem), options=options)


def solve_with_ipopt(problem: Problem) -> OptimizeResult:
    """Use the limited-memory Hessian, since the others get no second derivatives, and a constant Jacobian."""
    import ipyopt  # Its wrapper in SciPy's style takes O(n³) time to list a Hessian that is never used.

    bounds, rows, entries = problem.bounds, problem.constraints, sparse.coo_array(problem.constraints.A)
    pattern, no_hessian = (entries.row.astype(int), entries.col.astype(int)), (np.zeros(0, dtype=int),) * 2
    solver = ipyopt.Problem(
        problem.x0.size,
        np.array(bounds.lb),
        np.array(bounds.ub),
        entries.shape[0],
        np.array(rows.lb),
        np.array(rows.ub),
        pattern,
        no_hessian,
        problem.fun,
        lambda x, out: np.copyto(out, problem.jac(x)),
        lambda x, out: np.copyto(out, rows.A @ x),
        lambda _, out: np.copyto(out, entries.data),
    )
    solver.set(print_level=0, sb="yes", tol=1e-7, hessian_approximation="limited-memory")
    # Relaxed bounds are put back at the end, which would leave a long row unmet.
    solver.set(jac_c_constant="yes", jac_d_constant="yes", bound_relax_factor=0.0)
    return OptimizeResult(x=solver.solve(problem.x0.copy())[0])


def _keywords(problem: Problem) -> dict[str, object]:
    return {"jac": problem.jac, "bounds": problem.bounds, "constraints": problem.constraints}


SOLVERS: dict[str, Solve] = {"lincon": solve_with_lincon, "SLSQP": solve_with_slsqp}
if importlib.util.find_spec("ipyopt"):
    SOLVERS["Ipopt"] = solve_with_ipopt


def reached(problem: Problem, x: np.ndarray) -> bool:
    """Tell whether x is feasible, and its value at the known minimum, both to 1e-6."""
    slack = np.concatenate([*problem.bounds.residual(x), *problem.constraints.residual(x)])
    return bool(
        slack.min() >= -1e-6 and problem.fun(x) - problem.minimum <= 1e-6 * max(1.0, abs(problem.minimum))
    )


def best_time(solve: Solve, problem: Problem) -> float:
    """Return the least time of up to five runs, or of as many as start within a second; inf for a miss."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1.0:
        began = time.perf_counter()
        result = solve(problem)
        times.append(time.perf_counter() - began)
    return min(times) if reached(problem, result.x) else math.inf


def _milliseconds(seconds: float) -> str:
    return "missed" if seconds == math.inf else f"{1000 * seconds:,.1f}"


def _ratio(ratio: float) -> str:
    return f"{ratio:.2f}" if 0.0 < ratio < math.inf else "-"


def compare(sizes: list[int], seed: int) -> str:
    """Return a table of the solvers' times, side by side."""
    table = []
    for n in sizes:
        ratios = []
        for name, family in FAMILIES.items():
            problem = family(n, np.random.default_rng(seed))
            times = [best_time(solve, problem) for solve in SOLVERS.values()]
            ratios.append(times[0] / min(times[1:]))
            table.append([name, n, *map(_milliseconds, times), _ratio(ratios[-1])])
        mean = statistics.geometric_mean(ratios) if all(ratios) else math.nan
        table.append(["**geometric mean**", n, *[""] * len(SOLVERS), f"**{_ratio(mean)}**"])
    columns = [f"{solver}, ms" for solver in SOLVERS]
    return markdown_table(["family", "n", *columns, "lincon / fastest peer"], table)


def main() -> None:
    """Time the solvers, and print the table or put it into the manual."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, nargs="+", default=SIZES, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if sys.argv[1:]:
        print(compare(arguments.n, arguments.seed))
    elif "Ipopt" in SOLVERS:
        rewrite(BENCHMARKS, "time", compare(SIZES, arguments.seed))
    else:
        parser.error(
            "The manual's table needs Ipopt. Install the extra `peers`, or pass -n to print without it."
        )


if __name__ == "__main__":
    main()
