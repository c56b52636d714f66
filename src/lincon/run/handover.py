"""Carry what one run has learnt into the next."""

from typing import Any

import attrs
import numpy as np

from lincon.check.evidence import Evidence
from lincon.linalg.arrays import Array, Indices, complete_basis, finite
from lincon.problem.evaluation.scaled import ScaledProblem
from lincon.task.report import Report


@attrs.frozen(eq=False, repr=False)
class Handover:
    """A run's units, working set, curvature and last residuals, in the user's variables. None is public."""

    scale: Array
    working: Indices
    count: int
    curvature: Array | None
    noise: float | None
    slopes: tuple[Array, ...]
    drop: float

    @classmethod
    def of(cls, report: Report, evidence: Evidence) -> "Handover":
        """Copy what is worth keeping from the last report."""
        problem = report.point.problem
        curvature = None
        if report.curvature is not None and report.curvature.size and finite(report.curvature):
            curvature = problem.scale[:, None] * report.curvature
        return cls(
            problem.scale,
            report.working,
            problem.polytope.count,
            curvature,
            problem.noise.objective,
            tuple(evidence.slopes),
            evidence.drop(report.value),
        )

    def working_in(self, problem: ScaledProblem) -> Indices:
        """Return the working set in the terms of another run, whose constraints may differ."""
        working = problem.polytope.renumber(self.working, self.count)[0]
        return np.asarray(working[np.isfinite(problem.polytope.limits[working])])

    def metric_in(self, problem: ScaledProblem) -> Array | None:
        """Return the curvature in the units of another run, as a square factor."""
        return None if self.curvature is None else complete_basis(self.curvature / problem.scale[:, None])

    def __repr__(self) -> str:
        return "<for warm_start>"


def read_warm_start(given: Any, n: int) -> Handover | None:
    """Return the handover of an earlier result, which has none if it never got going."""
    if given is None:
        return None
    if not isinstance(given, dict) or "handover" not in given:
        raise TypeError(
            f"warm_start is of type {type(given).__name__}. Pass the result of an earlier lincon run."
        )
    if np.size(given["x"]) != n:
        raise ValueError(
            f"warm_start has {np.size(given['x'])} variables, but x0 has {n}. Use a problem of the same size."
        )
    handover: Handover | None = given["handover"]
    return handover
