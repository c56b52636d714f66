"""Compute the reference minima of the named CUTEst sets. Needs the extra `cutest`, and ipyopt.

No solver of lincon's takes part. Ipopt, with exact Hessians, and SLSQP each run from the standard start, at
tolerances near rounding. Both then go on from the lowest feasible point, until neither gains anything. The
value is kept if that point also meets the first-order conditions. It is a local minimum.
On fits, SciPy's least_squares takes their place, with the methods trf and dogbox.

Rewrites src/lincon/bench/cutest_minima.json.
"""

import argparse
import contextlib
import functools
import importlib.metadata
import json
import math
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

import attrs
import ipyopt
import numpy as np
from scipy.optimize import LinearConstraint, lsq_linear, minimize

from lincon import Problem
from lincon.bench import cutest
from lincon.bench.problems.sets import SETS
from lincon.bench.studies.scipy_fits import scipy_least_squares
from lincon.bench.studies.subject import Subject

TABLE = Path(cutest.__file__).with_name("cutest_minima.json")
FEASIBLE, SETTLED, STATIONARY, ROUNDS = 1e-10, 1e-9, 1e-5, 4
METHOD = (
    "benchmarks/minima.py: the lowest value that Ipopt (exact Hessians) or SLSQP reached from the standard "
    f"start, feasible to {FEASIBLE:g}. From that point neither gains {SETTLED:g} max(1, |f|), and the "
    f"first-order conditions hold to {STATIONARY:g} or Ipopt converged there. Each entry names who found it. "
    "On fits the solvers are SciPy's trf and dogbox, and converged means that the linearised fit gains as "
    "little."
)
IPOPT = {"tol": 1e-11, "bound_relax_factor": 0.0, "mu_strategy": "adaptive", "print_level": 0, "sb": "yes"}
IPOPT_WARM = {"mu_strategy": "monotone", "mu_init": 1e-9, "bound_push": 1e-10, "bound_frac": 1e-10}

Late = Callable[[], bool]


def by_slsqp(problem: Problem, start: Any, late: Late, *, warm: bool) -> tuple[Any, bool]:
    """Return SLSQP's last point. Its claim of convergence is too weak to count."""

    def watch(_: Any) -> None:
        if late():
            raise StopIteration

    given = {"jac": problem.jac, "bounds": problem.bounds, "constraints": problem.constraints}
    options = {"ftol": 1e-15, "maxiter": 15 if warm else 1000}
    return minimize(problem.fun, start, method="SLSQP", callback=watch, options=options, **given).x, False


def by_ipopt(problem: Problem, start: Any, late: Late, *, warm: bool) -> tuple[Any, bool]:
    """Return Ipopt's last point, and whether it converged."""
    n, blocks = len(start), problem.constraints
    sizes = [len(_values(block, start)) for block in blocks]
    low, high = (
        np.concatenate(
            [[], *(np.broadcast_to(getattr(b, end), m) for b, m in zip(blocks, sizes, strict=True))]
        )
        for end in ("lb", "ub")
    )
    triangle = np.tril_indices(n)

    def hessian(x: Any, multipliers: Any, factor: float, out: Any) -> None:
        pairs = zip(blocks, np.split(multipliers, np.cumsum(sizes)), strict=False)
        bends = (block.hess(x, own) for block, own in pairs if not isinstance(block, LinearConstraint))
        out[:] = sum(bends, factor * problem.hess(x))[triangle]

    curved = [block for block in blocks if not isinstance(block, LinearConstraint)]
    has_hessians = all(callable(owner.hess) for owner in (problem, *curved))
    options = IPOPT if has_hessians else IPOPT | {"hessian_approximation": "limited-memory"}
    solver = ipyopt.Problem(
        *(n, np.array(problem.bounds.lb), np.array(problem.bounds.ub), len(low), low, high),
        *(tuple(np.indices((len(low), n)).reshape(2, -1)), triangle),
        problem.fun,
        lambda x, out: np.copyto(out, problem.jac(x)),
        lambda x, out: np.copyto(out, np.concatenate([[], *(_values(block, x) for block in blocks)])),
        lambda x, out: np.copyto(out, np.concatenate([[], *(_slopes(b, x).ravel() for b in blocks)])),
        hessian,
        intermediate_callback=lambda *_: not late(),
        ipopt_options=options | (IPOPT_WARM | {"max_iter": 30} if warm else {"max_iter": 1000}),
    )
    x, _, status = solver.solve(np.array(start, dtype=float))
    return x, status == 0


def by_least_squares(problem: Problem, start: Any, late: Late, *, warm: bool, **how: Any) -> tuple[Any, bool]:
    """Return the last point of SciPy's fit, and whether the residuals' tangents promise nothing there."""

    def watch(_: Any) -> None:
        if late():
            raise StopIteration

    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15) | {"max_nfev": 100 if warm else 5000}
    fit, box = problem.fun, problem.bounds
    x = scipy_least_squares(fit, start, problem.jac, box, callback=watch, **tight, **how).x
    free, value = box.lb < box.ub, fit(x)
    columns = fit.jacobian(x)[:, free]
    units = np.linalg.norm(columns, axis=0).clip(1e-150)
    room = (box.lb - x)[free] * units, (box.ub - x)[free] * units
    promise = value - lsq_linear(columns / units, -fit.residuals(x), room, method="bvls").cost
    return x, bool(promise <= _slack({"fun": value}))


SOLVERS = {"ipopt": by_ipopt, "slsqp": by_slsqp}
FITTERS = {
    "trf": by_least_squares,
    "trf, scaled": functools.partial(by_least_squares, x_scale="jac"),
    "dogbox": functools.partial(by_least_squares, method="dogbox", x_scale="jac"),
}


def _values(block: Any, x: Any) -> Any:
    return block.A @ x if isinstance(block, LinearConstraint) else block.fun(x)


def _slopes(block: Any, x: Any) -> Any:
    return np.asarray(block.A if isinstance(block, LinearConstraint) else block.jac(x))


def attempts(subject: Subject, start: Any, seconds: float, *, warm: bool) -> list[dict[str, Any]]:
    """Run each solver, and return the judge's measures of the points that are feasible."""
    found = []
    for name, solve in (FITTERS if subject.name.endswith(cutest.FIT) else SOLVERS).items():
        end = time.process_time() + seconds
        with contextlib.suppress(ArithmeticError, ValueError):
            x, converged = solve(subject.problem, start, lambda end=end: time.process_time() > end, warm=warm)
            point = subject.examine(x) | {"by": name, "converged": converged}
            if point["violation"] <= FEASIBLE and math.isfinite(point["fun"]):
                found.append(point)
    return found


def search(name: str, seconds: float) -> dict[str, Any]:
    """Return every feasible point that was found, and whether the lowest has stopped falling."""
    subject = Subject(attrs.evolve(cutest.load(name), minimum=None), name)
    points, settled = attempts(subject, subject.x0, seconds, warm=False), False
    for _ in range(ROUNDS if points else 0):
        best = min(points, key=lambda point: point["fun"])
        points += attempts(subject, np.array(best["x"]), seconds / 2, warm=True)
        if settled := all(point["fun"] >= best["fun"] - _slack(best) for point in points):
            break
    return {"problem": name, "points": points, "settled": settled}


def reference(found: dict[str, Any]) -> dict[str, Any] | None:
    """Return the entry of the table, if the search has proved one."""
    if not found["settled"]:
        return None
    best = min(found["points"], key=lambda point: point["fun"])
    level = [point for point in found["points"] if point["fun"] <= best["fun"] + _slack(best)]
    if not any(point["converged"] or point["stationarity"] <= STATIONARY for point in level):
        return None
    return {"minimum": float(f"{best['fun']:.13g}"), "by": level[0]["by"]}


def _slack(point: dict[str, Any]) -> float:
    return SETTLED * max(1.0, abs(point["fun"]))


def write(entries: dict[str, dict[str, Any]]) -> None:
    """Write the table, with a line for each problem."""
    versions = {name: importlib.metadata.version(name) for name in ("optiprofiler", "scipy", "ipyopt")}
    lines = (f'"{name.removeprefix(cutest.PREFIX)}": {json.dumps(entries[name])}' for name in sorted(entries))
    head = f'"method": {json.dumps(METHOD)},\n"versions": {json.dumps(versions)}'
    TABLE.write_text(f'{{{head},\n"problems": {{\n' + ",\n".join(lines) + "\n}}\n", encoding="utf-8")


def main() -> None:
    """Search, giving more time to the problems that are left after each pass."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seconds", type=float, nargs="+", default=[0.7, 4.0], help="for a run, in each pass"
    )
    parser.add_argument("--records", type=Path, metavar="FILE", help="keep the searches here, and resume")
    titles = [title for title in SETS if title.startswith("cutest")]
    parser.add_argument("--sets", nargs="+", choices=titles, default=titles, help="the others stay as stored")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # Overflow at wild trial points is the problems' own.
    log = arguments.records or Path(os.devnull)
    lines = log.read_text().splitlines() if log.exists() else []
    done = {(found["problem"], found["seconds"]): found for found in map(json.loads, lines)}
    names = [name for title in arguments.sets for name in SETS[title]()]
    stored = {
        cutest.PREFIX + name: entry for name, entry in json.loads(TABLE.read_bytes())["problems"].items()
    }
    others, entries = {name: entry for name, entry in stored.items() if name not in names}, {}
    for seconds in arguments.seconds:
        for name in [name for name in names if name not in entries]:
            if (found := done.get((name, seconds))) is None:
                found = search(name, seconds) | {"seconds": seconds}
                with log.open("a") as file:
                    print(json.dumps(found), file=file)
            if entry := reference(found):
                entries[name] = entry
        write(others | entries)
        print(f"With {seconds:g} s for a run, {len(entries)} of {len(names)} problems have a reference.")


if __name__ == "__main__":
    main()
