"""Run a scheme, and complete what it yields into the reports that the loop takes."""

import math
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import OptimizeWarning

from lincon.schemes import Scheme, Task
from lincon.task.report import Report, evaluated, report_on


def reports_of(scheme: Scheme, task: Task) -> Iterator[Report]:
    """Yield the start, whether or not the scheme does, and then a report for each of its iterations."""
    start = evaluated(task.start)
    problem = start.problem
    yielded: object = scheme.run(task)
    if not isinstance(yielded, Iterable):
        raise TypeError(f"{scheme!r} returned from `run` without `yield`. Yield a point for each iteration.")
    has_started = False
    for item in yielded:
        point = evaluated(item)
        if point.value == math.inf:
            _warn_of_undefined(scheme, task)
            break
        if not (has_started or point is start or np.array_equal(point.x, start.x)):
            yield report_on(start, scheme.uses_gradient)
        has_started = True
        problem.constraints.reach(problem.space.to_user(point.x))
        report = item if isinstance(item, Report) else report_on(point, scheme.uses_gradient)
        if report.curvature is None:
            report.amend(report.working, task.handed_on)
        yield report
    if not has_started:
        yield report_on(start, scheme.uses_gradient)


def _warn_of_undefined(scheme: Scheme, task: Task) -> None:
    task.counts["undefined_iterates"] += 1
    if task.counts["undefined_iterates"] == 1:
        message = (
            f"{scheme!r} yielded a point that is infeasible, or where the objective is undefined, and was "
            "stopped there. Yield only points with a finite value; task.project and task.search find them."
        )
        warnings.warn(message, OptimizeWarning, stacklevel=2)
