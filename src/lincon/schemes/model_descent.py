"""The default scheme. It uses public names alone, so a copy of this file runs as it is in any project."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.schemes import Point, Scheme, Task
from lincon.strategies import Frugal, Householder, Lagrangian, Proposal

LONGEST_TRIAL = 5.0
"""The longest first trial of a step, relative to the size of the variables."""

ALWAYS_TRIED = 0.1
"""A step within this share of the variables is tried whole, however short the last one was."""

LEAST_MEAN_SHARE = 1e-2
"""Under nonlinear constraints, the model has failed once its steps are cut to this share, on average.

A kink or a vanishing Jacobian can leave it all but singular, and the penalty then lets it creep for ever."""

MAX_RESTARTS = 2
"""After the model has begun afresh so often, the check is asked."""

SETTLED = 1e-12
"""A promised gain of this share of f, and of its drop, leaves x good to about 1e-6."""

SETTLED_BY_VALUES = 1e-10
"""The same where the gradient comes from differences. It leaves x good to about 1e-5."""

VANISHED_SHARE = 1e-13
"""Once f is this share of its drop, the check can judge it as a minimum of 0."""

SHORT_STEP = 1e-2
"""The relative step below which a slow approach to such a minimum is handed to the check."""

LEAST_SLOW_GAIN = 1e-2
"""In such an approach the model still promises this share of f. With less, f may have a minimum above 0."""

LAST_FIT_STEP = 1e-10
"""The relative step below which a fit whose cost has vanished is handed to the check."""

RETREAT = 0.9
"""The share of a step that is taken if the derivatives at its end are not finite, or explode."""

MOST_GRADIENT_GROWTH = 20.0
"""A gradient explodes if it grows by this factor over a step that ends on a constraint."""


def _setting(default: Any, wanted: str, accepts: Callable[[Any], object]) -> Any:
    def validate(scheme: object, field: "attrs.Attribute[Any]", value: object) -> None:
        with contextlib.suppress(TypeError, ValueError):
            if accepts(value):
                return
        raise ValueError(f"The setting {field.name} of {type(scheme).__name__} is {value!r}. Use {wanted}.")

    return attrs.field(default=default, validator=validate)


@attrs.frozen(kw_only=True)
class ModelDescent(Scheme):
    """Sequential quadratic programming: each step minimises a quadratic model over all the constraints.

    The `HessianModel` gives the curvature, the `Subproblem` a step, and the `Globalisation` an iterate.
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
        finish_early: Whether to go to the check as soon as the gain that is left no longer matters. Another
            stopping test than `ProjectedGradient`, or a tolerance below 1e-7, turns it off.
    """

    takes_nonlinear: ClassVar[bool] = True

    first_step: float = _setting(1.0, "a number that is finite and above 0", lambda a: 0.0 < a < math.inf)
    damping: float = _setting(0.1, "a number below 1, or 0 for no damping", lambda share: 0.0 <= share < 1.0)
    rescale: bool = _setting(True, "True or False", lambda truth: isinstance(truth, bool | np.bool_))
    difference_step: float | Callable[[float, float, bool], float] | None = _setting(  # noqa: RUF009
        None,
        "a number above 0 and at most 0.1, or a function",
        lambda rule: rule is None or callable(rule) or 0.0 < rule <= 0.1,
    )
    growth: float = _setting(5.0, "a number of at least 1", lambda factor: factor >= 1.0)
    finish_early: bool = _setting(True, "True or False", lambda truth: isinstance(truth, bool | np.bool_))

    def default_parts(self) -> Mapping[str, Any]:
        return {
            "model": "auto",
            "subproblem": "dual",
            "globalisation": "line-search",
            "line_search": "frugal",
            "active_set": "householder",
            "update": "sr1",
        }

    def implied_parts(self, chosen: Mapping[str, Any]) -> Mapping[str, Any]:
        if "subproblem" in chosen:
            return {"removal_test": "rem-2"} if chosen["subproblem"].releases else {}
        return {"subproblem": "primal", "removal_test": "rem-2"} if "removal_test" in chosen else {}

    def difference_rule(self) -> Any:
        return self.difference_step

    def objection(self, parts: Mapping[str, Any]) -> str | None:
        globalisation = parts["globalisation"]
        search = parts["line_search"]
        if not globalisation.searches and search != Frugal():
            return f"{globalisation!r} has no use for {search!r}"
        if "removal_test" in parts and not parts["subproblem"].releases:
            return f"{parts['subproblem']!r} has no use for {parts['removal_test']!r}"
        if not parts["subproblem"].keeps_face and parts["active_set"] != Householder():
            return f"{parts['subproblem']!r} has no use for {parts['active_set']!r}"
        return super().objection(parts)

    def run(self, task: Task) -> Iterator[Point]:
        model = task.parts["model"]
        memory = task.memory.part("model")
        is_nonlinear = task.equalities.size > 0
        settings = self.first_step, self.damping, self.rescale
        here = Lagrangian(task, task.start, np.zeros(task.equalities.size), None, task.curvature, *settings)
        knows_curvature = here.inherited is not None
        is_new_point = True
        last_length = math.inf
        mean_share = 1.0  # of the proposed steps that was taken: a geometric mean, which fades by halves
        highest = task.start.value + task.drop
        restarts = 0
        while True:
            point = here.point
            highest = max(highest, point.value)
            proposal = task.subproblem(point, model.estimate(here, memory))
            if is_new_point:
                is_settled = self.finish_early and knows_curvature and _is_settled(here, proposal, highest)
                if is_settled:
                    task.counts["early_finishes"] += 1
                yield proposal.report(is_settled)

            revised = model.revise(here, proposal, memory) if proposal.length else None
            if revised is not None:
                proposal = attrs.evolve(revised, is_whole=True)
            reached, share = self._step(task, proposal, last_length)
            if knows_curvature and is_nonlinear:
                mean_share = math.sqrt(mean_share * share)
            else:
                mean_share = 1.0 if share > 0.0 else 0.0
            is_new_point = mean_share > LEAST_MEAN_SHARE

            if is_new_point:
                multipliers = _multipliers_at(task, reached, proposal) if is_nonlinear else here.multipliers
                here = Lagrangian(task, reached, multipliers, point, None, *settings)
                knows_curvature = True
                last_length = share * proposal.length
            elif share == 0.0 and task.refine(point):  # try again with more accurate derivatives
                here = attrs.evolve(here, before=None)
                mean_share = 1.0
            elif knows_curvature and not proposal.stationary and restarts < MAX_RESTARTS:
                restarts += 1
                task.counts["restarts"] += 1
                memory.clear()
                if share == 0.0:  # the globalisation has given up
                    task.memory.part("globalisation").clear()
                here = attrs.evolve(here, before=None, inherited=None)
                knows_curvature = False
                last_length = math.inf
            else:
                return

    def _step(self, task: Task, proposal: Proposal, last_length: float) -> tuple[Point, float]:
        """Return the next iterate, and about its share of the proposed step.

        Args:
            task: The task.
            proposal: The minimiser of the model.
            last_length: That of the last step.
        """
        origin = proposal.origin
        if not proposal.length:
            return origin, 0.0
        initial = 1.0
        if not proposal.is_whole:
            longest = max(self.growth * last_length, ALWAYS_TRIED)
            longest = min(LONGEST_TRIAL * max(self.first_step, 1.0), longest)
            initial = min(1.0, longest / proposal.length)
        end = task.parts["globalisation"].advance(task, proposal, initial, task.memory.part("globalisation"))

        # At the 0 of x log x the slope is infinite, and landing there would spoil the model.
        steepest = math.inf
        if not proposal.is_whole and proposal.line.upper <= 1.0:
            steepest = MOST_GRADIENT_GROWTH * np.abs(task.gradient(origin)).max()
        point = end
        share = RETREAT
        while not _has_usable_derivatives(task, point, steepest):
            point = task.evaluate(origin.x + share * (end.x - origin.x)) if share else origin
            share = share**2
            steepest = math.inf
        return point, float(np.abs(point.x - origin.x).max() / np.abs(proposal.step).max())


def _has_usable_derivatives(task: Task, point: Point, steepest: float) -> bool:
    """Tell whether the gradient is below a limit, and the Jacobian of the constraints finite."""
    may_be_updated = task.is_fit and not task.has_gradient  # to ask would cost the differences that saves
    if not (may_be_updated or np.abs(task.gradient(point)).max() < steepest):
        return False
    return not task.equalities.size or bool(np.isfinite(task.jacobian(point)).all())


def _multipliers_at(task: Task, point: Point, proposal: Proposal) -> Any:
    """Return those of the old model at the new point.

    A violated inequality is taken as just met, since its violation would only inflate its own multiplier.
    """
    residuals = np.maximum(task.residuals(point), np.where(task.equalities, -np.inf, 0.0))
    return task.subproblem(point, proposal.hessian, residuals=residuals).weights


def _is_settled(here: Lagrangian, proposal: Proposal, highest: float) -> bool:
    """Tell whether the last digits would cost more than they are worth. The check decides as ever."""
    task = here.task
    magnitude = abs(here.point.value)
    drop = highest - here.point.value
    # On a face, sᵀBs = |gᵀs| and this is the model's gain, |gᵀs| − sᵀBs / 2. Where the step ends on a new
    # constraint, it may be as little as a quarter of that gain.
    promised = 0.25 * (proposal.curvature + abs(proposal.slope))
    if not task.has_gradient:  # differences cannot show a gain below the noise, so that much may be left
        promised += task.noise(here.point)
    share = SETTLED if task.has_gradient else SETTLED_BY_VALUES
    if promised <= share * min(magnitude, drop):
        return True

    if not magnitude <= VANISHED_SHARE * drop:
        return False
    if task.is_fit:  # the check wants residuals at their rounding, and only so short a step gets them there
        return proposal.length <= LAST_FIT_STEP
    # At a singular minimum of 0, each step takes only a fixed share of what is left.
    fell_little = here.before is not None and abs(here.before.value) < 4.0 * magnitude
    is_slow = fell_little and promised > LEAST_SLOW_GAIN * magnitude
    return proposal.length <= (SHORT_STEP if is_slow else 0.0)
