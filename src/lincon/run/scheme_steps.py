"""Run a scheme, and complete what it yields into the steps that the solver's loop takes."""

import math
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import OptimizeWarning

from lincon.linalg.arrays import finite
from lincon.problem.sampling.multipliers import best_multipliers
from lincon.problem.sampling.point import Point
from lincon.problem.sampling.scaled import ScaledProblem
from lincon.schemes.contract import Scheme
from lincon.task.handle import Handle, evaluated
from lincon.task.setup import Setup, Step


def scheme_steps(scheme: Scheme, setup: Setup) -> Iterator[Step]:
    """Yield the start, whether or not the scheme does, and then a step for each of its iterations."""
    task = Handle(setup, scheme.uses_gradient)
    yielded: object = scheme.run(task)
    if not isinstance(yielded, Iterable):
        raise TypeError(f"{scheme!r} returned from `run` without `yield`. Yield a point for each iteration.")
    started = False
    for item in yielded:
        point = evaluated(item)
        if point.value == math.inf:
            _report_undefined(scheme, setup)
            break
        if not (started or np.array_equal(point.x, setup.start.x)):
            yield completed(setup.problem, setup.start, scheme.uses_gradient)
        started = True
        setup.problem.constraints.reach(setup.problem.to_user(point.x))
        step = item if isinstance(item, Step) else completed(setup.problem, point, scheme.uses_gradient)
        step.curvature = task.handed_on if step.curvature is None else step.curvature
        yield step
    if not started:
        yield completed(setup.problem, setup.start, scheme.uses_gradient)


def _report_undefined(scheme: Scheme, setup: Setup) -> None:
    setup.counts["undefined_iterates"] += 1
    if "warned of an undefined iterate" not in setup.memory:
        setup.memory["warned of an undefined iterate"] = True
        message = (
            f"{scheme!r} yielded a point that is infeasible, or where the objective is undefined, and was "
            "stopped there. Yield only points with a finite value; task.project and task.search find them."
        )
        warnings.warn(message, OptimizeWarning, stacklevel=2)


def completed(problem: ScaledProblem, point: Point, uses_gradient: bool) -> Step:
    """Return the step for a bare point: its tight constraints and, with a gradient, the best multipliers."""
    polytope = problem.polytope
    tight = problem.tight(point.x)
    working = np.concatenate([polytope.equalities, (tight & ~polytope.equality).nonzero()[0]])
    if not (uses_gradient and finite(gradient := problem.gradient(point))):
        return Step(point, working)
    if not problem.nonlinear and (working % polytope.count < polytope.n).all():
        return Step(point, working, polytope.rates(gradient)[working])
    return Step(point, *best_multipliers(problem, point, quick=True))
