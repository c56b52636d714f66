"""One method of a solver, as plain data."""

from collections.abc import Mapping
from typing import Any

import attrs

from lincon.schemes import InteriorPoint, ModelDescent, ProjectedDescent, Scheme
from lincon.strategies import (
    ActiveSetManager,
    BarrierRule,
    BestGiven,
    ConstraintRemovalTest,
    ConvergenceTest,
    DirectionSet,
    Globalisation,
    GradientEstimator,
    HessianModel,
    LinearSolver,
    LineSearch,
    Newton,
    Subproblem,
    UpdateFormula,
)
from lincon.strategies.update.base import lost_forms
from lincon.task.parts import Parts

BASES: dict[str, type] = {
    "scheme": Scheme,
    "gradient": GradientEstimator,
    "model": HessianModel,
    "subproblem": Subproblem,
    "globalisation": Globalisation,
    "barrier": BarrierRule,
    "linear_solver": LinearSolver,
    "directions": DirectionSet,
    "active_set": ActiveSetManager,
    "removal_test": ConstraintRemovalTest,
    "line_search": LineSearch,
    "update": UpdateFormula,
    "convergence": ConvergenceTest,
}

_ORDER = (
    "model",
    "subproblem",
    "globalisation",
    "barrier",
    "linear_solver",
    "line_search",
    "active_set",
    "update",
    "removal_test",
    "directions",
    "gradient",
)
"""That in which a composition names its parts."""


def kind_of(part: object) -> str | None:
    """Return the kind of a scheme or a strategy, or None for anything else."""
    return next((kind for kind, base in BASES.items() if isinstance(part, base)), None)


@attrs.frozen(kw_only=True)
class Method:
    """A scheme, its strategies and a stopping test.

    Attributes:
        preset: The built-in preset that it was composed from.
        changes: A label for each part or setting that was chosen since, by its kind or name.
    """

    preset: str
    scheme: Scheme
    parts: Parts
    convergence: ConvergenceTest
    changes: tuple[tuple[str, str], ...] = attrs.field(default=(), eq=False)

    @classmethod
    def of(cls, preset: str, by_kind: Mapping[str, Any], changes: Mapping[str, str]) -> "Method":
        """Make one from what `by_kind` would return."""
        parts = dict(by_kind)
        scheme = parts.pop("scheme")
        stop = parts.pop("convergence")
        return cls(
            preset=preset,
            scheme=scheme,
            parts=Parts({kind: parts[kind] for kind in _ORDER if kind in parts}),
            convergence=stop,
            changes=tuple(changes.items()),
        )

    @property
    def name(self) -> str:
        """The preset and what was changed in it."""
        changes = ", ".join(f"{kind}={label}" for kind, label in self.changes)
        return f"{self.preset}({changes})" if changes else self.preset

    @property
    def title(self) -> str:
        """What an error calls it: its preset, unless the scheme has been replaced."""
        return repr(dict(self.changes).get("scheme", self.preset))

    @property
    def secant_choices(self) -> list[str]:
        """The parts and settings that were chosen, and that a given Hessian would leave without effect."""
        if isinstance(self.scheme, ModelDescent) and type(self.parts.get("model")) in (BestGiven, Newton):
            concerned = {"update", "first_step", "damping", "rescale"}
        else:
            concerned = (
                {"pairs", "model"} if isinstance(self.scheme, InteriorPoint | ProjectedDescent) else set()
            )
        return [name for name, _ in self.changes if name in concerned]

    @property
    def uses_hessians(self) -> bool:
        """Whether its scheme is shown the user's Hessians. A choice of secant parts means to do without."""
        return not self.secant_choices or self.parts.get("model") == Newton()

    def by_kind(self) -> dict[str, Any]:
        """Return the scheme, the strategies that it calls, and the stopping test."""
        return {"scheme": self.scheme, **self.parts, "convergence": self.convergence}

    def describe(self) -> dict[str, str]:
        """Return the same as text, with a note on an update that runs otherwise than its base class."""
        texts = {kind: repr(part) for kind, part in self.by_kind().items()}
        if "update" in self.parts and (base := lost_forms(self.parts["update"])):
            texts["update"] += f" [without the faster forms of {base.__name__}]"
        return texts
