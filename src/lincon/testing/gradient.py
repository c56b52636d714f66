"""The rules of a gradient estimator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from lincon.schemes import Point, Task
from lincon.strategies import Estimate, GradientEstimator, Memory
from lincon.testing.hosting import cases, require_solutions, run, transcript
from lincon.testing.rules import Kind, require, rule


@attrs.frozen
class _Watched(GradientEstimator):
    """Shows a function each estimate, and where it was made."""

    inner: GradientEstimator
    watch: Callable[[Task, Point, Any], None]

    def estimate(self, task: Task, point: Point, memory: Memory) -> Estimate:
        estimate = self.inner.estimate(task, point, memory)
        self.watch(task, point, estimate)
        return estimate


@rule("It returns an `Estimate` with n finite entries, beside bounds, equalities and a fixed variable too.")
def returns_an_estimate(estimator: GradientEstimator) -> None:
    def watch(task: Task, point: Point, estimate: Any) -> None:
        require(isinstance(estimate, Estimate), f"It returned {estimate!r}. Return Estimate(gradient).")
        gradient = np.asarray(estimate.gradient)
        require(gradient.shape == point.x.shape, f"For {point.x.size} variables it gave {gradient}.")
        require(np.isfinite(gradient).all(), f"At {point.x} it gave {gradient}.")

    for _, problem, _ in cases():
        run("gradient", _Watched(estimator, watch), problem, 10)


@rule("Far from the minimum of a quadratic, f mostly falls along the negative of its estimate.")
def points_downhill(estimator: GradientEstimator) -> None:
    _, problem, _ = next(cases())
    cosines = []

    def watch(task: Task, point: Point, estimate: Any) -> None:
        true = task.scale * problem.jac(task.scale * point.x)  # type: ignore[misc, operator]
        if np.linalg.norm(true) > 0.1:
            cosines.append(
                true @ estimate.gradient / np.linalg.norm(true) / np.linalg.norm(estimate.gradient)
            )

    for start in ([3.0, 1.0, 2.0], [0.1, 3.9, 0.1], [3.9, 3.9, 3.9]):
        run("gradient", _Watched(estimator, watch), attrs.evolve(problem, x0=start), 10)
    require(np.median(cosines) > 0.1, f"Its cosines with the true gradient were {np.round(cosines, 2)}.")


@rule("With it, the default solves small convex problems from values, under nonlinear constraints too.")
def reaches_the_minimum(estimator: GradientEstimator) -> None:
    require_solutions("gradient", estimator)


KIND = Kind(
    "gradient",
    GradientEstimator,
    (returns_an_estimate, points_downhill, reaches_the_minimum),
    partial(transcript, "gradient"),
)
