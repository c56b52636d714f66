"""The builder's work: compose a method, and refuse parts that do not fit."""

from collections.abc import Mapping
from typing import Any

import attrs

from lincon.plugins.hooks import STRATEGY_KINDS, describe_unknown
from lincon.plugins.registry import built_in_entries
from lincon.run.defaults import default_method, implied_parts, resolve
from lincon.run.method import Method
from lincon.schemes import Scheme
from lincon.strategies.settings import configure, setting_names


class IncompatibleStrategies(ValueError):
    """The chosen parts cannot run together. The message says which would."""


@attrs.frozen
class Draft:
    """A method, and the parts that are to replace its own.

    Attributes:
        chosen: The kind, the part and its label for each choice, in order.
    """

    base: Method
    chosen: tuple[tuple[str, Any, str], ...] = ()

    def with_part(self, kind: str, choice: object) -> "Draft":
        """Add a choice. That of a scheme replaces any settings of the last one."""
        part = resolve(kind, choice)
        label = choice.lower() if isinstance(choice, str) else repr(part)
        draft = self._on_scheme(part) if kind == "scheme" else self
        return Draft(draft.base, (*draft.chosen, (kind, part, label)))

    def _on_scheme(self, scheme: Scheme) -> "Draft":
        base = self.base
        changes = [change for change in self.base.changes if change[0] in STRATEGY_KINDS]
        chosen = tuple(choice for choice in self.chosen if choice[0] != "scheme")
        if type(scheme) is type(base.scheme):
            return Draft(attrs.evolve(base, scheme=scheme, changes=tuple(changes)), chosen)
        kept = tuple((kind, base.by_kind()[kind], label) for kind, label in changes)
        return Draft(default_method(base.preset, scheme), kept + chosen)

    def with_settings(self, values: Mapping[str, Any]) -> "Draft":
        """Change settings of the scheme."""
        base = self.base
        known = setting_names(type(self.base.scheme))
        if values and not known:
            raise ValueError(f"{self._title} has no settings of its own. Set them on its strategies.")
        if unknown := [name for name in values if name not in known]:
            raise ValueError(f"In {self._title}: {describe_unknown('setting', unknown[0], known)}")
        changes = dict(base.changes) | {name: str(value) for name, value in values.items()}
        scheme = configure(base.scheme, values)
        return Draft(attrs.evolve(base, scheme=scheme, changes=tuple(changes.items())), self.chosen)

    def finish(self) -> Method:
        """Return the method, or raise `IncompatibleStrategies`."""
        base = self.base
        kept = {kind: part for kind, part in base.by_kind().items() if kind in dict(base.changes)}
        chosen = kept | {kind: part for kind, part, _ in self.chosen}
        chosen.pop("scheme", None)
        # What earlier choices have implied goes, since other choices may have replaced them.
        defaults = default_method(base.preset, base.scheme).by_kind()
        parts = {kind: part for kind, part in base.by_kind().items() if kind in defaults}
        parts |= implied_parts(base.scheme, chosen)
        for kind, part in chosen.items():
            if kind not in parts and not _is_implied_by_itself(base.scheme, kind, part):
                raise IncompatibleStrategies(
                    f"{self._title} has no use for {kind}={part!r}. "
                    f"Leave it out, or start from {_presets_with(kind)}."
                )
            parts[kind] = part
        strategies = {kind: part for kind, part in parts.items() if kind != "scheme"}
        if objection := base.scheme.objection(strategies):
            raise IncompatibleStrategies(
                f"In {self._title}, {objection}.{_remedies(base.scheme, strategies)}"
            )
        return Method.of(base.preset, parts, self._labels)

    @property
    def _title(self) -> str:
        return attrs.evolve(self.base, changes=tuple(self._labels.items())).title

    @property
    def _labels(self) -> dict[str, str]:
        labels = dict(self.base.changes) | {kind: label for kind, _, label in self.chosen}
        return dict(sorted(labels.items(), key=lambda item: item[0] != "scheme"))


def _is_implied_by_itself(scheme: Scheme, kind: str, part: object) -> bool:
    """Tell whether the scheme would take this part if nothing else were chosen."""
    return kind in scheme.implied_parts({kind: part})


def _remedies(scheme: Scheme, strategies: Mapping[str, Any]) -> str:
    """Name, for each kind, the built-in parts that would settle the objection.

    A plugin's are left out, since its factory might fail, and hide the error.
    """
    remedies = []
    for kind in strategies:
        fitting = [
            e.name for e in built_in_entries(kind) if not scheme.objection({**strategies, kind: e.create()})
        ]
        if fitting:
            remedies.append(f"{kind} {' or '.join(map(repr, fitting))}")
    return f" Use {'; or '.join(remedies)}." if remedies else ""


def _presets_with(kind: str) -> str:
    return " or ".join(repr(e.name) for e in built_in_entries("preset") if kind in e.create().composition)
