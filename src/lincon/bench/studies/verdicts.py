"""Judge the runs on one problem from their records.

Whether a run solved it, and at what cost, follows from that run's record alone. The one exception is a
problem of an earlier file on which there is nothing else to go by than the lowest value of any run.
"""

import math

from lincon.bench.studies.records import Record, trace

FEASIBLE = 1e-8
"""Only a point this feasible refutes a claim: a slight violation can buy a value that is out of reach."""

INFEASIBLE = 1e-5
"""A returned point that violates a constraint by more than this is no answer."""

GROSS = 1e-3
"""A claim is false only if it misses both the best value and stationarity by this, in relative terms."""

_LOOSEST = 0.1
"""Stationarity is at most 1, so however great the noise, a test must ask for less than that."""


def judge(runs: list[Record], tolerance: float) -> list[Record]:
    """Return the runs on one problem, each with its verdict added."""
    feasibility = min(max(tolerance, FEASIBLE), INFEASIBLE)
    best = _best_value(runs, feasibility)
    rule = _rule(runs)
    goals = (_optimal_value(run, tolerance) if rule == "optimality" else best for run in runs)
    return [
        run
        | _credit(run, goal + _margin(run, goal, tolerance), feasibility)
        | {"rule": rule, "false_success": _is_false(run, best, tolerance)}
        for run, goal in zip(runs, goals, strict=True)
    ]


def optimality_limit(tolerance: float, run: Record) -> float:
    """Return the stationarity that solves a problem with no known minimum. The gain left is its square."""
    return min(max(math.sqrt(tolerance), _hidden_slope(run)), _LOOSEST)


def _hidden_slope(run: Record) -> float:
    """Return the stationarity that the study's noise may keep a solver from improving on."""
    return float(10.0 * max(math.sqrt(run["noise"]), run["gradient_noise"]))


def _rule(runs: list[Record]) -> str:
    if any(run["minimum"] is not None for run in runs):
        return "minimum"
    # Until version 3, stationarity was measured only if the problem had a gradient.
    earlier = [run for run in runs if run["version"] < 3]
    has_gradient = any(run["njev"] or run["stationarity"] is not None for run in earlier)
    return "lowest" if earlier and not has_gradient else "optimality"


def _credit(run: Record, target: float, feasibility: float) -> Record:
    # What the final check finds earns the method nothing.
    reached = (at for at, value, _ in trace(run, feasibility) if value <= target)
    cost = next((at for at in reached if at <= run["own_evaluations"]), None)
    return {
        "target": None if math.isnan(target) else target,
        "solved": cost is not None,
        "cost": cost,
        "cost_points": dict(zip(run["trace_at"], run["trace_points"] or [], strict=False)).get(cost),
        "stationary": cost is None and _ends_feasible(run) and _is_flat(run, "own_stationarity"),
    }


def _optimal_value(run: Record, tolerance: float) -> float:
    """Return the value at the method's last point if that passes the test of optimality, or else NaN."""
    measured = run["own_stationarity"] is not None and run["own_fun"] is not None
    passes = measured and run["own_stationarity"] <= optimality_limit(tolerance, run)
    return float(run["own_fun"]) if passes else math.nan


def _is_false(run: Record, best: float, tolerance: float) -> bool:
    """Tell whether a claim of success is refuted, for which any solver's point is evidence."""
    far = best + max(GROSS * _scale(run, best), 10.0 * _margin(run, best, tolerance))
    refuted = not _ends_feasible(run) or (run["fun"] > far and not _is_flat(run, "stationarity"))
    return bool(run["claimed"] and refuted)


def _ends_feasible(run: Record) -> bool:
    return run["fun"] is not None and run["violation"] is not None and run["violation"] <= INFEASIBLE


def _is_flat(run: Record, field: str) -> bool:
    return run[field] is not None and run[field] <= max(GROSS, _hidden_slope(run))


def _best_value(runs: list[Record], feasibility: float) -> float:
    """Return the known minimum, or else the lowest feasible value of any run; NaN if there is none."""
    known = [run["minimum"] for run in runs if run["minimum"] is not None]
    strict, loose = (
        [_discounted(fun, violation) for run in runs for _, fun, violation in trace(run, level)]
        for level in (FEASIBLE, feasibility)
    )
    return float(min(known or strict or loose, default=math.nan))


def _discounted(value: float, violation: float) -> float:
    """Take back what a violation may have bought, so that a point exactly on the constraints can match it."""
    return value + 10.0 * violation * abs(value)


def _margin(run: Record, goal: float, tolerance: float) -> float:
    """Return how near counts as there. No solver can resolve differences that noise or rounding hides."""
    blur: float = max(10.0 * run["noise"] * max(1.0, abs(goal)), 1e-12 * abs(goal))
    return max(tolerance * _scale(run, goal), blur)


def _scale(run: Record, goal: float) -> float:
    """Return the size of the goal, or the drop to it if smaller: a bad start must not ease the test."""
    size = max(1.0, abs(goal))
    start = run["start_value"]
    if start is None or start - goal <= 1e-14 + 1e-10 * abs(goal):
        return size
    return float(min(size, start - goal))
