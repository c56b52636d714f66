"""Hand the quadratic programs of one task to its `Subproblem`."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lincon.linalg.arrays import Array
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.tangents import Tangents, tangents_at
from lincon.strategies import DualActiveSet, Metric, Proposal
from lincon.task.facets import FacetSearch
from lincon.task.program import QuadraticProgram

if TYPE_CHECKING:
    from lincon.task.task import Task


class Subproblems:
    """Keeps what one program leaves to the next: the working set, the tangents, and the facets.

    Attributes:
        multipliers: Those of the nonlinear constraints in the last program; zeros at first.
    """

    def __init__(self, task: "Task", start: Point) -> None:
        self._task = task
        self._strategy = task.parts["subproblem"] if "subproblem" in task.parts else DualActiveSet()
        self._memory = task.memory_of("subproblem")
        self._is_nonlinear = start.problem.is_nonlinear
        self._facets = FacetSearch(start)
        self._working_set = task.working_set, task.polytope.count
        self._tangents: Tangents | None = None
        self.multipliers = np.zeros(task.equalities.size)

    def solve(
        self, point: Point, gradient: Array, hessian: Metric | Array, radius: float, residuals: Array | None
    ) -> Proposal:
        """Minimise the model; and again for as long as the step crosses a facet that was not known."""
        if not self._is_nonlinear:
            return self.solve_with(None, point, gradient, hessian, radius, residuals)
        self._facets.visit(point, is_confined=radius < math.inf and residuals is None)
        proposal = self.solve_with(self._tangents_at(point), point, gradient, hessian, radius, residuals)
        while self._facets.finds_facet(point.x + proposal.step):
            hessian = proposal.hessian
            proposal = self.solve_with(self._tangents_at(point), point, gradient, hessian, radius, residuals)
        self.multipliers = proposal.weights
        return proposal

    def solve_with(
        self,
        tangents: Tangents | None,
        point: Point,
        gradient: Array,
        hessian: Metric | Array,
        radius: float = math.inf,
        residuals: Array | None = None,
    ) -> Proposal:
        """Minimise the model once: over these tangents, or over the bounds and rows alone."""
        program = QuadraticProgram(
            self._task, point, gradient, hessian, radius, tangents, residuals, self._working_set
        )
        proposal = self._strategy.solve(program, self._memory)
        if type(proposal) is not Proposal:
            raise TypeError(
                f"{self._strategy!r} returned a {type(proposal).__name__}. Return program.propose(step)."
            )
        if program.solved_working_set is not None:
            self._working_set = program.solved_working_set, program.polytope.count
        return proposal

    def finds_facets(self) -> bool:
        """Test whether the last step has failed at a kink of a constraint, and if so note its facets."""
        return self._is_nonlinear and self._facets.test_for_kinks()

    def _tangents_at(self, point: Point) -> Tangents:
        """Keep them for as long as they hold, so that a metric keeps its working set too."""
        if self._tangents is None or self._tangents.linearised is not point.linearised:
            self._tangents = tangents_at(point)
        return self._tangents
