"""A primal-dual interior method whose every trial point meets the bounds and linear constraints."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.interior.descent import FeasibleDescent
from lincon.schemes.interior.entry import enter
from lincon.schemes.interior.nonlinear import NonlinearDescent
from lincon.schemes.sparse_model import objection_to_model
from lincon.strategies.base import FRACTION, WHOLE

CLEAR_VIOLATION = 1e-4
"""A start that violates a nonlinear constraint by so much is no solution, in any usual units."""


@attrs.frozen(kw_only=True)
class InteriorPoint(Scheme):
    """Newton steps on the barrier function, which keep the linear equalities and a share of every slack.

    Nonlinear constraints get slacks of their own, and are met only at the end, as in the method of Wächter
    and Biegler, Mathematical Programming 106 (2006), 25-57.

    Attributes:
        pairs: How many steps the model `limited-memory` keeps, if not as many as it would by itself.
        centring: The barrier keeps the duality gap at this share, at least, of the curvature along the next
            step. More keeps further from the boundary while the rest of the problem is unsolved.
    """

    dense: ClassVar[bool] = False
    takes_nonlinear: ClassVar[bool] = True

    pairs: int | None = attrs.field(default=None, validator=attrs.validators.optional(WHOLE))
    centring: float = attrs.field(default=0.05, validator=FRACTION)

    def default_parts(self) -> Mapping[str, Any]:
        return {
            "model": "limited-memory",
            "barrier": "mehrotra",
            "linear_solver": "qdldl",
            "line_search": "frugal",
        }

    def objection(self, parts: Mapping[str, Any]) -> str | None:
        return objection_to_model(parts["model"]) or super().objection(parts)

    def run(self, task: Task) -> Iterator[Point]:
        yield _first_report(task)
        entry = enter(task)
        if entry is not None:
            descent = NonlinearDescent if task.equalities.size else FeasibleDescent
            yield from descent(task, entry, self.pairs, self.centring).points()


def _first_report(task: Task) -> Point:
    """Return the start. If it clearly misses nonlinear constraints, its multipliers are not worth a solve."""
    residuals = task.residuals(task.start)
    violations = np.where(task.equalities, np.abs(residuals), -residuals)
    if not (violations > CLEAR_VIOLATION).any():
        return task.start
    return task.report(task.start, np.zeros(task.polytope.m), np.zeros(task.polytope.n))
