"""The one hook, and what a plugin is handed through it."""

import difflib
import functools
import inspect
import re
from collections.abc import Iterable
from typing import Any

import attrs
import pluggy

hookimpl = pluggy.HookimplMarker("lincon")
"""Marks a plugin's `lincon_register` function."""

_hookspec = pluggy.HookspecMarker("lincon")

STRATEGY_KINDS = (
    "gradient",
    "model",
    "subproblem",
    "globalisation",
    "barrier",
    "linear_solver",
    "directions",
    "active_set",
    "removal_test",
    "line_search",
    "update",
    "convergence",
)
PART_KINDS = ("scheme", *STRATEGY_KINDS)
KINDS = ("preset", *PART_KINDS, "problem")

# The command line separates names by spaces, commas, colons and equals signs.
_NAME = re.compile(r"[a-z0-9][a-z0-9._-]*")


@attrs.frozen(eq=False)
class Entry:
    """A registered name.

    Attributes:
        kind: One of `KINDS`.
        name: What users write.
        origin: The distribution that registered it.
        summary: One line for listings.
        item: An instance, or a class or function that makes one.
    """

    kind: str
    name: str
    origin: str
    summary: str
    item: Any = attrs.field(repr=False)

    def create(self) -> Any:
        """Return the instance that the name stands for."""
        # `callable` would not do: solvers are callable instances.
        is_factory = inspect.isclass(self.item) or inspect.isroutine(self.item)
        return self.item() if is_factory or isinstance(self.item, functools.partial) else self.item


class Registry:
    """Receives the names of one plugin. lincon makes it and passes it to `lincon_register`."""

    def __init__(self, origin: str, entries: dict[tuple[str, str], Entry]) -> None:
        self._origin = origin
        self._entries = entries

    def add(self, kind: str, name: str, item: object, summary: str | None = None) -> None:
        """Register `item` under `name`.

        Args:
            kind: The builder's method for a strategy, such as "line_search"; "scheme" for a whole iteration,
                "preset" for a solver, or "problem".
            name: Lower-case letters, digits, `-`, `_` and `.`.
            item: An instance; or a class, function or `functools.partial`, which is called without
                arguments at each look-up.
            summary: One line for `lincon list`. The default is the first line of the item's docstring.

        Raises:
            ValueError: The kind is unknown, or the name is malformed or was added before.
        """
        require_kind(kind)
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise ValueError(f"{name!r} cannot be a name. Use lower-case letters, digits, '-', '_' and '.'.")
        if (kind, name) in self._entries:
            raise ValueError(f"{self._origin} adds the {kind} {name!r} twice. Rename one of them.")
        summary = _first_docstring_line(item) if summary is None else summary
        self._entries[kind, name] = Entry(kind, name, self._origin, summary, item)


class _Specification:
    @_hookspec
    def lincon_register(self, registry: Registry) -> None:
        """Call `registry.add` for each strategy, preset and problem."""


def collect(plugin: object, origin: str) -> list[Entry]:
    """Run one plugin's hook and return what it added.

    Each plugin has a manager of its own, because a shared one gives up at the first hook that raises.
    """
    if inspect.isclass(plugin) or inspect.isroutine(plugin):
        raise TypeError("its entry point must name the module that holds `lincon_register`, with no colon")
    manager = pluggy.PluginManager("lincon")
    manager.add_hookspecs(_Specification)
    manager.register(plugin, name=origin)
    manager.check_pending()
    if not manager.hook.lincon_register.get_hookimpls():
        raise TypeError("it needs a function `lincon_register(registry)` marked `@lincon.plugins.hookimpl`")
    entries: dict[tuple[str, str], Entry] = {}
    manager.hook.lincon_register(registry=Registry(origin, entries))
    return list(entries.values())


def require_kind(kind: str) -> None:
    """Raise ValueError unless `kind` is one of `KINDS`."""
    if kind not in KINDS:
        raise ValueError(describe_unknown("kind", kind, KINDS))


def describe_unknown(what: str, name: object, choices: Iterable[str]) -> str:
    """Say that `name` is unknown, which names are near it, and which there are."""
    choices = list(choices)
    nearest = " or ".join(map(repr, difflib.get_close_matches(str(name).lower(), choices)))
    hint = f" Did you mean {nearest}?" if nearest else ""
    return f"Unknown {what} {name!r}.{hint} The choices are: {', '.join(choices) or 'none'}."


def _first_docstring_line(item: object) -> str:
    documented = item.func if isinstance(item, functools.partial) else item
    # `inspect.getdoc` would fall back on the base class, whose contract is no summary of a variant.
    return (documented.__doc__ or "").strip().partition("\n")[0]
