"""The default scheme: steps that minimise a quadratic model over all the constraints."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, Indices, finite, inner, norm, peak
from lincon.linalg.quadratic import QuadraticSolution, solve_quadratic
from lincon.sampling.point import Guess
from lincon.sampling.scaled import TIGHT, ScaledProblem
from lincon.sampling.stencil import WIDEST
from lincon.sampling.steps import StepRule
from lincon.schemes.base import Setup, Step
from lincon.schemes.boundary import FractionToBoundary
from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.finish import Finish
from lincon.schemes.handle import setup_of
from lincon.schemes.model import UNDERFLOW, Model
from lincon.schemes.newton import NewtonModel
from lincon.schemes.ray import RESOLUTION, Move, Ray
from lincon.schemes.sqp.descent import sqp_steps
from lincon.schemes.sqp.lagrangian import LagrangianModel
from lincon.schemes.updater import secant_between
from lincon.strategies.base import TRUTH, number

LONGEST = 5.0
"""The longest first trial of a search, relative to the size of the variables."""

ALWAYS_TRIED = 0.1
"""A step within this share of the variables is tried whole, however short the last one was."""

REACH = 5.0
"""Before any curvature is known, constraints are sought this many first steps away. They often end it."""

MAX_GUESSES = 3
"""Without a gradient, the multipliers are measured at least once in this many steps."""

NEAR_THE_END = 1e-3
"""A step this short beside x, or a gain this small beside the last one, calls for a whole gradient."""

ON_CONSTRAINT = 1e-3 * TIGHT
"""The relative slack that is rounding. A step must still cover a larger one."""

FLAT = 1e-100
"""A gradient that has sunk to this share of its largest shows that f has flattened out."""

SHORT_STEP, SMALL_RESIDUAL = 1e-8, 1e-6
"""With both this small, relatively, a search that fails shows convergence and not a poor model."""

MARGIN, COARSE_MARGIN = 10.0, 3.0
"""A residual within this many errors of the gradient is not followed; fewer, if differences are coarse."""


def _validate_step_rule(scheme: object, field: "attrs.Attribute[Any]", rule: object) -> None:
    if not (rule is None or callable(rule)):
        number(lambda step: 0.0 < step <= WIDEST, f"above 0 and at most {WIDEST}, or a function")(
            scheme, field, rule
        )


@attrs.frozen(kw_only=True, repr=False)
class ModelDescent(Scheme):
    """Quasi-Newton steps from a quadratic program, so that many constraints can change for one evaluation.

    Its text shows only the settings that differ from their defaults.

    Attributes:
        first_step: The length of the first step, relative to the size of x. One that meets a constraint may
            be longer.
        growth: A search first tries at most this many times the last step. Infinity turns that off.
        damping: Powell's damping: one update may lower the curvature along its step to this share at most.
            0 turns it off.
        rescale: Whether the whole Hessian is scaled towards the curvature along each step, before the update:
            freely after the first step, and later only downwards. That curvature is taken at the step's end,
            from the cubic through both values and both slopes.
        difference_step: The step of differences, relative to the size of each variable; or a function
            `rule(noise, curvature, central)` that returns it. None balances noise against truncation.
        finish_early: Whether to go to the check as soon as the gain that is left no longer matters. A
            stopping test or a tight tolerance of the user's turns it off.
    """

    takes_nonlinear: ClassVar[bool] = True

    first_step: float = attrs.field(
        default=1.0,
        validator=number(lambda length: 0.0 < length < math.inf, "that is finite and above 0"),
    )
    damping: float = attrs.field(
        default=0.1, validator=number(lambda share: 0.0 <= share < 1.0, "below 1, or 0 for no damping")
    )
    rescale: bool = attrs.field(default=True, validator=TRUTH)
    difference_step: StepRule = attrs.field(default=None, validator=_validate_step_rule)
    growth: float = attrs.field(default=5.0, validator=number(lambda factor: factor >= 1.0, "of at least 1"))
    finish_early: bool = attrs.field(default=True, validator=TRUTH)

    def default_parts(self) -> Mapping[str, Any]:
        return {"line_search": "frugal", "active_set": "householder", "update": "sr1"}

    def run(self, task: Task) -> Iterator[Point]:
        setup = setup_of(task)
        model = _kind_of_model(setup.problem)(setup, damping=self.damping, rescale=self.rescale)
        if setup.problem.nonlinear:
            return sqp_steps(setup, model, self.first_step, self.finish_early)
        return _Descent(setup, model, self).steps()

    def __repr__(self) -> str:
        # Study files know a solver by this text, so it must not change when a setting is added.
        values = ((field, getattr(self, field.name)) for field in attrs.fields(type(self)))
        changed = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"{type(self).__name__}({', '.join(changed)})"


def _kind_of_model(problem: ScaledProblem) -> type[Model]:
    if not (problem.objective.has_hessian or problem.constraints.given_hessians.any()):
        return Model
    return LagrangianModel if problem.nonlinear else NewtonModel


class _Descent:
    def __init__(self, setup: Setup, model: Model, settings: ModelDescent) -> None:
        self.first_step, self.growth = settings.first_step, settings.growth
        self.finish = Finish(setup, settings.finish_early)
        self.setup, self.problem, self.point = setup, setup.problem, setup.start
        self.polytope, self.model = self.problem.polytope, model
        self.boundary = FractionToBoundary(2 * self.polytope.count)
        self.steepest = 0.0  # the largest gradient so far, times the size of x
        self.decrease, self.last_length = 0.0, math.inf  # of the last step
        self.promised = math.inf  # by the model, for the next one
        self.age = 0  # steps since the gradient was last measured whole
        prior = setup.prior
        if prior is not None and prior.metric is not None:
            self.model.adopt(prior.metric, prior.working)
        else:
            self._reset(np.zeros(0, dtype=np.intp) if prior is None else prior.working)
        self.model.move_to(self.point)

    def steps(self) -> Iterator[Step]:
        reported = None
        while True:
            solution, factor = self._minimise_model(), self.model.factor
            if (guess := self.problem.guess(self.point)) and self._guess_is_stale(guess, solution):
                self.problem.refine(self.point)
                continue
            if self.point is not reported:
                reported = self.point
                yield Step(reported, factor.working.copy(), solution.multipliers, None, factor, factor.basis)
            if not self._advance(solution):
                return

    def _minimise_model(self) -> QuadraticSolution:
        self.gradient = self.problem.gradient(self.point)
        self.slack, self.extent = self.problem.slack(self.point.x), self.problem.extent(self.point.x)
        self.targets = self.boundary.targets(self.slack)
        factor = self.model.factor
        turns, q = factor.turns, factor.q
        solution = solve_quadratic(
            factor, self.gradient, self.targets, self.problem.feasibility_scale(self.point.x)
        )
        if changes := factor.turns - turns:
            additions = (changes + factor.q - q) // 2
            self.setup.counts.update(additions=additions, removals=changes - additions)
        if finite(solution.multipliers):
            return solution
        return attrs.evolve(solution, multipliers=np.zeros(factor.q), solved=False)  # they have overflowed

    def _reset(self, working: Indices) -> None:
        reach = REACH if self.polytope.has_inequalities else 1.0
        self.model.reset(self.problem.gradient(self.point), reach * self._first_length, working)
        self.last_length = math.inf

    @property
    def _first_length(self) -> float:
        return self.first_step * max(1.0, norm(self.point.x))

    def _first_trial(self, ray: Ray, meets_constraints: bool) -> float:
        """Return the share of the model's step that is tried first."""
        if not self.model.fresh:
            return min(1.0, min(LONGEST, max(self.growth * self.last_length, ALWAYS_TRIED)) / ray.length)
        longest = min(1.0, LONGEST * max(self.first_step, 1.0) / ray.length)
        return longest if meets_constraints else min(longest, self._first_length / norm(ray.direction))

    def _advance(self, solution: QuadraticSolution) -> bool:
        """Take a step, or mend what prevents one; return False if nothing does."""
        if peak(self.gradient) < max(FLAT * self.steepest, UNDERFLOW):
            return False
        if not solution.solved:
            return self._recover()
        working = self.model.factor.working
        residual = self.gradient - self.polytope.combine(working, solution.multipliers)
        away = self.slack[working] > ON_CONSTRAINT * self.extent
        approached, held = working[away], working[~away]
        if not approached.size and self._within_error(residual):
            return self._refine_gradient()
        # Written so, the slope is free of the rounding of large multipliers.
        slope = inner(residual, solution.step) - float(
            solution.multipliers[away].dot(self.targets[approached])
        )
        if not -np.inf < slope < 0.0:
            return self._recover()
        ray = Ray(self.problem, self.point, solution.step, held, rates=solution.rates)
        if not self.problem.exact and -slope <= self.problem.noise(self.point) and not self.model.fresh:
            return self._refine_gradient()  # values could not show the gain
        self.promised = -0.5 * slope
        if not approached.size and self._is_finished(ray.length):
            self.setup.counts["early_finishes"] += 1
            return False
        ray.allow_unit_step(self.boundary.reachable(working))
        return self._search(solution, ray, slope, residual, approached)

    def _search(
        self, solution: QuadraticSolution, ray: Ray, slope: float, residual: Array, approached: Indices
    ) -> bool:
        converged = (
            ray.length <= SHORT_STEP and peak(residual) * self.extent <= SMALL_RESIDUAL * self.steepest
        )
        if converged and ray.length <= RESOLUTION:
            return False
        guess = None if self.problem.exact else partial(self._guess, ray, residual)
        move = ray.search(self.setup, self._first_trial(ray, bool(approached.size)), slope, guess=guess)
        if move.t * ray.length <= 0.5 * RESOLUTION:
            return self._refine_gradient() if converged else self._recover()
        self.last_length = move.t * ray.length
        self._accept(solution, self.boundary.review(ray, move, approached))
        return True

    def _within_error(self, residual: Array) -> bool:
        """Tell whether the residual is within the error of the gradient."""
        size, margin = self.problem.size(self.point.x), COARSE_MARGIN if self._coarse else MARGIN
        return norm(residual * size) <= margin * self.problem.error(self.point) + MARGIN * EPS * norm(
            self.gradient * size
        )

    @property
    def _coarse(self) -> bool:
        return self.problem.guess(self.point) is not None or self.problem.blurred(self.setup.tolerance)

    def _guess(self, ray: Ray, residual: Array, t: float) -> Guess | None:
        """Let the model stand in for differences off the face, unless the run is about to end."""
        guessed, short = self.problem.guess(self.point) is not None, t * ray.length <= NEAR_THE_END
        self.age = MAX_GUESSES if short else self.age + 1 if guessed else 0
        # A measured gradient less a guessed one would teach the model the errors of all the guesses at once.
        return Guess(self.gradient - t * residual, ray.held) if guessed or not short else None

    def _guess_is_stale(self, guess: Guess, solution: QuadraticSolution) -> bool:
        """Tell whether the guess is old, the face nearly exhausted, or a guessed multiplier gone."""
        promised = -float(self.gradient.dot(solution.step))
        pressed = guess.pressed[~self.polytope.equality[guess.pressed]]
        released = not np.isin(pressed, self.model.factor.working).all()
        return released or self.age >= MAX_GUESSES or promised <= NEAR_THE_END * self.decrease

    def _refine_gradient(self) -> bool:
        """At the limit of the gradient's accuracy, go on only if the limit is coarse and can be lowered."""
        return self._coarse and not self._has_run_out and self.problem.refine(self.point)

    @property
    def _informed(self) -> bool:
        """Whether the model's promise rests on some curvature, and on a gradient that was measured whole."""
        return not self.model.fresh and self.problem.guess(self.point) is None

    @property
    def _has_run_out(self) -> bool:
        return self._informed and self.finish.has_run_out(self.point.value, self.decrease)

    def _is_finished(self, length: float) -> bool:
        """Tell whether to leave the rest to the check, though the model asks for a step of this length."""
        value = self.point.value
        if self._informed and self.finish.is_settled(value, self.promised):
            return True
        return self.finish.is_singular(value, self.decrease, length) or self._is_spent(length)

    def _is_spent(self, length: float) -> bool:
        by_differences = not (self.problem.exact or self.model.fresh or self._coarse)
        return by_differences and self.finish.is_spent(self.point.value, self.promised, length)

    def _recover(self) -> bool:
        if self._is_spent(0.0) or (self._has_run_out and not self._coarse):
            return False
        if self.problem.refine(self.point):
            return True
        if self.model.fresh:
            return False
        self.setup.counts["restarts"] += 1
        self._reset(self.model.factor.working)
        return True

    def _accept(self, solution: QuadraticSolution, move: Move) -> None:
        self.steepest = max(self.steepest, peak(self.gradient) * self.extent)
        secant = secant_between(self.problem, self.point, move.point)
        s, error = (
            move.point.x - self.point.x,
            self.problem.error(self.point) + self.problem.error(move.point),
        )
        y = self.model.change_at_end(s, secant, error and error * norm(s / self.problem.size(move.point.x)))
        self.model.learn(solution, move.t, y, secant)
        self.decrease, self.point = self.point.value - move.point.value, move.point
        self.model.move_to(self.point)
