"""Name a method that has been read. A stored label stays only while it is true, since files get edited."""

from collections.abc import Mapping
from typing import Any

import attrs

from lincon.compose.builder import Draft
from lincon.plugins.registry import lazy_entries
from lincon.run.defaults import implied_parts
from lincon.run.method import Method
from lincon.strategies.settings import settings_of


def relabelled(method: Method, preset: Method, stored: Mapping[str, Any]) -> Method:
    """Return the method with a label for each choice that was stored, and for all else that differs."""
    labels = _of_scheme(method, preset, stored) | _of_strategies(method, preset, stored)
    in_order = {key: labels[key] for key in (*stored, *labels) if key in labels}
    return attrs.evolve(method, changes=tuple(in_order.items()))


def _of_scheme(method: Method, preset: Method, stored: Mapping[str, Any]) -> dict[str, str]:
    named = _named("scheme", stored["scheme"]) if "scheme" in stored else preset.scheme
    if type(named) is not type(method.scheme):
        return {"scheme": repr(method.scheme)}
    before = settings_of(named)
    return ({"scheme": stored["scheme"]} if "scheme" in stored else {}) | {
        name: str(value)
        for name, value in settings_of(method.scheme).items()
        if name in stored or repr(value) != repr(before[name])
    }


def _of_strategies(method: Method, preset: Method, stored: Mapping[str, Any]) -> dict[str, str]:
    defaults = Draft(preset).with_part("scheme", method.scheme).base.by_kind()
    chosen = {kind: part for kind, part in method.parts.items() if kind in stored}
    defaults |= implied_parts(method.scheme, chosen)
    return {
        kind: stored[kind] if repr(_named(kind, stored.get(kind))) == repr(part) else repr(part)
        for kind, part in method.by_kind().items()
        if kind != "scheme" and (kind in stored or repr(part) != repr(defaults.get(kind)))
    }


def _named(kind: str, label: object) -> object:
    """Return the part that a label names, or None if it is the text of an instance."""
    if not isinstance(label, str) or "(" in label:
        return None
    return next((entry.create() for entry in lazy_entries(kind) if entry.name == label), None)
