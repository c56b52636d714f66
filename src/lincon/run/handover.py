"""Carry what one run has learnt into the next."""

from typing import Any

import attrs
import numpy as np

from lincon.check.evidence import Evidence
from lincon.linalg.arrays import Array, Indices, complete_basis, finite
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.task.setup import Step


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
    def of(cls, problem: ScaledProblem, step: Step, evidence: Evidence) -> "Handover":
        """Copy what is worth keeping from the last step."""
        usable = step.curvature is not None and step.curvature.size and finite(step.curvature)
        curvature = problem.scale[:, None] * step.curvature if usable and step.curvature is not None else None
        return cls(
            problem.scale,
            step.working,
            problem.polytope.count,
            curvature,
            problem.noises.objective,
            tuple(evidence.slopes),
            evidence.drop(step.point.value),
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
