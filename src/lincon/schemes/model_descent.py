"""The default scheme. It uses public names alone, so a copy of this file runs as it is in any project."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.schemes import Point, Scheme, Task
from lincon.strategies import BestGiven, Frugal, Lagrangian, MeritSearch, Proposal

LONGEST = 5.0
"""The longest first trial of a step, relative to the size of the variables."""

ALWAYS_TRIED = 0.1
"""A step within this share of the variables is tried whole, however short the last one was."""

CRAWL = 1e-2
"""Under nonlinear constraints, the model has failed once its steps are cut to this share, on average.

A kink or a vanishing Jacobian can leave it all but singular, and the penalty then lets it creep for ever."""

MAX_RESTARTS = 2
"""After the model has begun afresh so often, the check is asked."""

SETTLED, SETTLED_BY_VALUES = 1e-12, 1e-10
"""A promised gain of this share of f, and of its drop, leaves x good to about 1e-6; and to 1e-5."""

GONE, NEAR = 1e-13, 1e-2
"""Once f is this share of its drop, and steps are this short, the check can judge it as a minimum of 0."""

APPROACH, SINGULAR = 0.9, 20.0
"""The share of a step that is taken if the derivatives at its end are not finite; or if it has met a
constraint, and the gradient has grown by this factor."""


def _setting(default: Any, wanted: str, accepts: Callable[[Any], object]) -> Any:
    def validate(scheme: object, field: "attrs.Attribute[Any]", value: object) -> None:
        with contextlib.suppress(TypeError, ValueError):
            if accepts(value):
                return
        raise ValueError(f"The setting {field.name} of {type(scheme).__name__} is {value!r}. Use {wanted}.")

    return attrs.field(default=default, validator=validate)


@attrs.frozen(kw_only=True, repr=False)
class ModelDescent(Scheme):
    """Sequential quadratic programming: each step minimises a quadratic model over all the constraints.

    The `HessianModel` gives the model's curvature, and the `Globalisation` makes an iterate of its minimiser.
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
            "globalisation": "line-search",
            "line_search": "frugal",
            "active_set": "householder",
            "update": "sr1",
        }

    def difference_rule(self) -> Any:
        return self.difference_step

    def objection(self, parts: Mapping[str, Any]) -> str | None:
        globalisation = parts.get("globalisation", MeritSearch())
        search = parts.get("line_search", Frugal())
        if not globalisation.searches and search != Frugal():
            return f"{globalisation!r} has no use for {search!r}"
        return super().objection(parts)

    def run(self, task: Task) -> Iterator[Point]:
        model = task.parts.get("model", BestGiven())
        curved = bool(task.equalities.size)
        settings = self.first_step, self.damping, self.rescale
        here = Lagrangian(task, task.start, np.zeros(task.equalities.size), None, task.curvature, *settings)
        informed, moved = here.inherited is not None, True  # whether the model knows any curvature
        last = math.inf
        pace = 1.0
        highest = -math.inf
        restarts = 0
        while True:
            point = here.point
            highest = max(highest, here.point.value)
            proposal = task.subproblem(point, model.estimate(here, task.memory.part("model")))
            if moved:
                if settled := self.finish_early and informed and _is_settled(here, proposal, highest):
                    task.counts["early_finishes"] += 1
                yield proposal.report(settled)
            revised = model.revise(here, proposal, task.memory.part("model")) if proposal.length else None
            reached, share = self._step(task, proposal := revised or proposal, None if revised else last)
            pace = math.sqrt(pace * share) if informed and curved else float(share > 0.0)
            if moved := pace > CRAWL:
                multipliers = _multipliers_at(task, reached, proposal) if curved else here.multipliers
                here = Lagrangian(task, reached, multipliers, point, None, *settings)
                informed = True
                last = share * proposal.length
            elif not share and task.refine(point):
                here = attrs.evolve(here, before=None)
                pace = 1.0
            elif informed and not proposal.stationary and (restarts := restarts + 1) <= MAX_RESTARTS:
                task.counts["restarts"] += 1
                task.memory.clear()
                here = attrs.evolve(here, before=None, inherited=None)
                informed = False
                last = math.inf
            else:
                return

    def _step(self, task: Task, proposal: Proposal, last: float | None) -> tuple[Point, float]:
        """Return the next iterate and about its share of the proposed step, given the last step's length."""
        origin, back = proposal.origin, APPROACH
        if not proposal.length:
            return origin, 0.0
        longest = (
            math.inf
            if last is None
            else min(LONGEST * max(self.first_step, 1.0), max(self.growth * last, ALWAYS_TRIED))
        )
        initial = min(1.0, longest / proposal.length)
        memory = task.memory.part("globalisation")
        point = end = task.parts.get("globalisation", MeritSearch()).advance(task, proposal, initial, memory)
        # Landing on the 0 of x log x would spoil the model.
        wall = (
            SINGULAR * np.abs(task.gradient(origin)).max()
            if last is not None and proposal.line.upper <= 1.0
            else math.inf
        )
        guessed = task.is_fit and not task.has_gradient  # the model may save the differences
        while not (
            (guessed or np.abs(task.gradient(point)).max() < wall) and np.isfinite(task.jacobian(point)).all()
        ):
            point = task.evaluate(origin.x + back * (end.x - origin.x)) if back else origin
            back = back**2
            wall = math.inf
        return point, float(np.abs(point.x - origin.x).max() / np.abs(proposal.step).max())

    def __repr__(self) -> str:
        # Study files know a solver by this text, so it must not change when a setting is added.
        values = ((field, getattr(self, field.name)) for field in attrs.fields(type(self)))
        changed = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"{type(self).__name__}({', '.join(changed)})"


def _multipliers_at(task: Task, point: Point, proposal: Proposal) -> Any:
    """Return those of the old model at the new point. An inequality's miss would only inflate its own."""
    held = np.maximum(task.residuals(point), np.where(task.equalities, -np.inf, 0.0))
    return task.subproblem(point, proposal.hessian, residuals=held).weights


def _is_settled(here: Lagrangian, proposal: Proposal, highest: float) -> bool:
    """Tell whether the last digits would cost more than they are worth. The check decides as ever."""
    size = abs(here.point.value)
    drop = highest - here.point.value
    # Differences cannot show a gain below the noise, so that much may always be left.
    share, hidden = (
        (SETTLED, 0.0) if here.task.has_gradient else (SETTLED_BY_VALUES, here.task.noise(here.point))
    )
    if (promised := 0.25 * (proposal.curvature + abs(proposal.slope)) + hidden) <= share * min(size, drop):
        return True
    if here.task.is_fit:  # it is exact only to rounding, which one more such step reaches
        return size <= GONE * drop and proposal.length <= SETTLED_BY_VALUES
    # At a singular minimum of 0, each step takes only a fixed share of what is left.
    slow = here.before is not None and abs(here.before.value) < 4.0 * size and promised > NEAR * size
    return size <= GONE * drop and proposal.length <= (NEAR if slow else 0.0)
