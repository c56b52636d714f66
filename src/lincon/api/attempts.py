"""Further attempts at a fit: when one is called for, where it starts, and which result stands."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy.optimize import OptimizeResult

from lincon.compose.solver import Solver, as_solver
from lincon.linalg.arrays import Array, Mask
from lincon.problem.evaluation.start import FEASIBLE
from lincon.problem.inputs import read_start
from lincon.problem.options import warn
from lincon.problem.squares import Squares
from lincon.problem.statement import Problem
from lincon.result.status import Status
from lincon.run.automatic import DENSE
from lincon.run.defaults import default_method
from lincon.run.fits import MOST_PROBED
from lincon.schemes.separable.survey import Survey

SURVEY_CALLS = 300
"""The most calls of a survey, for each parameter."""

MOST_INFLATION = 1e10
"""A parameter lies in a valley if the others make its variance so many times what it would be alone."""

FAR = 10.0
"""An undetermined parameter that has grown by this factor counts as running off."""

TIE = 1e-6
"""Costs that differ by less than this share are those of one minimum, or of its mirror images."""

OPEN_ENDS = (
    Status.SUCCESS,
    Status.STALLED,
    Status.STOPPED,
    Status.SADDLE,
    Status.MAXIMUM,
    Status.MAX_ITERATIONS,
    Status.UNDEFINED,
    Status.EQUALITIES_UNMET,
    Status.INEQUALITIES_UNMET,
)
"""The ends that another attempt may improve on."""

MUCH_LOWER = 0.99
"""An attempt that fails at less than this share of a minimum's cost is worth a warning."""

REFUSALS = (ArithmeticError, AssertionError, LookupError, RuntimeError, ValueError, Warning)
"""What a model may raise at values that it was not written for. At our guesses that is no fault of its."""

_SURVEY_OPTIONS = ("maxcev", "max_memory", "workers", "seed")


@attrs.frozen(eq=False)
class Lenient:
    """Residuals at points that the user has not chosen: NaN where the model refuses, and no warnings."""

    residuals: Callable[..., Any]
    refusals: tuple[type[Exception], ...] = REFUSALS

    def __call__(self, *arguments: Any) -> Any:
        """Return the residuals, or one NaN."""
        try:
            with np.errstate(all="ignore"):
                return self.residuals(*arguments)
        except self.refusals:
            return math.nan


class Attempts:
    """The best result of a fit so far, and what all the runs for it have spent.

    Args:
        first: The result of the first run.
        options: Those of that run. Its budgets hold for all the runs together.
        cost: The name of that field in the results.

    Attributes:
        best: The result that stands.
    """

    def __init__(self, first: OptimizeResult, options: Mapping[str, Any], cost: str = "fun") -> None:
        self._cost = cost
        self.best = first
        self._runs = [first]
        self._options = options

    def options_left(self) -> dict[str, Any] | None:
        """Return the options with what is left of each budget; or None if one is spent."""
        calls = sum(run.nfev for run in self._runs)
        spent = {
            "maxfev": calls,
            "maxfun": calls,
            "max_nfev": calls,  # with the differences, which a result does not tell apart
            "maxiter": sum(run.nit for run in self._runs),
            "maxcev": sum(max(run.constr_nfev, default=0) for run in self._runs),
        }
        given = self._options
        left = {name: given[name] - count for name, count in spent.items() if given.get(name) is not None}
        return {**given, **left} if min(left.values(), default=1) >= 1 else None

    def add(self, attempt: Callable[[], OptimizeResult]) -> None:
        """Make another attempt, and let it stand if it is better."""
        try:
            result = attempt()
        except REFUSALS as error:
            if not (self.best.success and hasattr(error, "lincon_result")):
                raise
            self._runs.append(error.lincon_result)
            return
        self._runs.append(result)
        self._judge(result)

    def finish_first(self, go_on: Callable[[dict[str, Any]], OptimizeResult]) -> None:
        """Go on with a first run that was cut short, under the options that are left. Its end replaces it."""
        left = self.options_left()
        if left is None or self.best.verdict is Status.CALLBACK:
            return
        rival = self.best
        self.best = go_on(left)
        self._runs.append(self.best)
        if rival is not self._runs[0] and self.best.verdict is not Status.CALLBACK:
            self._judge(rival)

    def _judge(self, result: OptimizeResult) -> None:
        best = self.best
        cost = self._cost
        is_lower = result[cost] < (1.0 - TIE) * best[cost] or not math.isfinite(best[cost])
        if result.verdict is Status.CALLBACK:
            self.best = result
        elif result.success and not best.success:
            # The cost of a point that misses the constraints is no measure.
            is_higher = result[cost] > (1.0 + TIE) * best[cost] and best.maxcv <= FEASIBLE
            self.best = best if is_higher else result
        elif is_lower and result.success == best.success and (result.success or result.maxcv <= best.maxcv):
            self.best = result
        elif best.success and result[cost] < MUCH_LOWER * best[cost] and result.maxcv <= FEASIBLE:
            warn(
                f"This fit is a local minimum. Another attempt lowered the cost from {best[cost]:.6g} to "
                f"{result[cost]:.6g}, at {result.x.tolist()}, but found no minimum there. Try another start."
            )

    def survey(self, problem: Problem, survey: Survey, calls: int = SURVEY_CALLS) -> OptimizeResult | None:
        """Return the unchecked end of a survey under the plain loss; or None if it has no finite cost.

        It makes at most so many `calls` for each parameter.
        """
        left = self.options_left()
        if left is None:
            return None
        squares = problem.fun
        assert isinstance(squares, Squares)
        plain = attrs.evolve(squares, residuals=Lenient(squares.residuals), loss="linear")
        problem = attrs.evolve(problem, fun=plain, jac=plain.gradient if callable(problem.jac) else None)
        # Half of what is left stays for the fit from there.
        limits = [left[name] // 2 for name in ("maxfev", "maxfun", "max_nfev") if left.get(name) is not None]
        most_calls = max(min([calls * np.size(problem.x0), *limits]), 1)
        options = {name: left[name] for name in _SURVEY_OPTIONS if name in left}
        if callable(problem.jac):
            options.pop("workers", None)
        solver = Solver((default_method("survey", survey),))
        run = solver.iterate(problem, maxfev=most_calls, **options)
        end = None
        with contextlib.suppress(*REFUSALS):  # by a constraint or by `jac`
            end = next((iterate for iterate in run if iterate.nit), None)  # no check follows
        result = run.result()
        self._runs.append(result)
        if end is not None:
            result.update(x=np.array(end.x), fun=end.fun)
        return result if math.isfinite(result.fun) else None

    def result(self) -> OptimizeResult:
        """Return the best result, with the work of all the runs."""
        best = self.best
        runs = self._runs
        if len(runs) == 1:
            return best
        totals: dict[str, Any] = {name: sum(run[name] for run in runs) for name in ("nfev", "njev")}
        for name in ("constr_nfev", "constr_njev", "constr_nhev"):
            totals[name] = [sum(calls) for calls in zip(*(run[name] for run in runs), strict=True)]
        further = sum(run.counts.get("further_runs", 0) + 1 for run in runs) - 1
        best.update(totals, counts={**best.counts, "further_runs": further})
        return best


def solve_with_retry(
    problem: Problem, callback: Callable[..., Any] | None, options: Mapping[str, Any]
) -> OptimizeResult:
    """Run the default. If that goes astray, let its other half lead from the same start."""
    default = as_solver("auto")
    first = default.solve(problem, callback, **options)
    linear = first.counts.get("linear_parameters")  # None, unless `separable` has probed
    has_other_way = linear != 0 and not is_linear(first)
    is_small_fit = first.x.size <= MOST_PROBED and first.x.size < first.residuals.size
    if not (first.verdict in OPEN_ENDS and has_other_way and is_small_fit):
        return first
    has_misled = linear is not None and not first.success
    if not (has_misled or _has_lost_hold(first, read_start(problem.x0))):
        return first

    attempts = Attempts(first, options)
    if linear is None:
        found = attempts.survey(problem, Survey())
        if found is None or not found.counts.get("linear_parameters"):
            return attempts.result()
        problem = attrs.evolve(problem, x0=found.x)
    if (left := attempts.options_left()) is not None:
        attempts.add(lambda: Solver((DENSE,)).solve(problem, callback, **left))
    return attempts.result()


def is_linear(result: OptimizeResult) -> bool:
    """Tell whether a fit has proved linear in all its parameters, so that it has no other minimum."""
    return bool(result.success and result.counts.get("nonlinear_parameters") == 0)


@np.errstate(all="ignore")
def lost_parameters(result: OptimizeResult, jacobian: Any) -> Mask:
    """Return those that are undetermined, or are running off along a valley that leaves no digit of them."""
    if not isinstance(jacobian, np.ndarray):
        return np.zeros(result.x.size, dtype=bool)
    unscaled = result.hess_inv.diagonal()
    is_inflated = unscaled * np.einsum("ij,ij->j", jacobian, jacobian) > MOST_INFLATION
    return np.asarray((unscaled == math.inf) | (is_inflated & (result.covariance.diagonal() > result.x**2)))


def _has_lost_hold(result: OptimizeResult, x0: Array) -> bool:
    """Tell whether a parameter is running off, or is undetermined and may not have been so at the start."""
    is_lost = lost_parameters(result, result.jacobian)
    if not is_lost.any():
        return False
    rank = result.residuals.size - result.dof
    # Far enough along a valley, the Jacobian is singular to its errors.
    has_grown = np.abs(result.x) > FAR * np.abs(x0)
    is_running_off = (np.isfinite(result.hess_inv.diagonal()) | has_grown)[is_lost].any()
    return bool(is_running_off or rank < result.counts.get("first_rank", math.inf))
