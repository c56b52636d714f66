"""Find and load the installed plugins, once, so that none can harm another."""

import os
import threading
import warnings
from importlib import metadata

import attrs

from lincon.plugins.hooks import Entry, collect

DISABLING_VARIABLE = "LINCON_DISABLE_PLUGINS"


@attrs.frozen(eq=False)
class Discovery:
    """What the installed plugins registered, and a sentence about each that failed to load."""

    entries: list[Entry] = attrs.Factory(list)
    failures: list[str] = attrs.Factory(list)


# No lock is held while plugins are imported: it could deadlock with the import system's own locks.
# Threads that race do the same work, and the first to finish publishes its result.
_published: dict[str, Discovery] = {}
_thread = threading.local()


def is_disabled() -> bool:
    """Tell whether the environment turns discovery off."""
    return os.environ.get(DISABLING_VARIABLE, "").strip().lower() not in {"", "0", "false", "no", "off"}


def discover() -> Discovery:
    """Return the installed plugins' entries, in the order of their distributions' names."""
    if is_disabled():
        return Discovery()
    if "discovery" in _published:
        return _published["discovery"]
    unfinished: Discovery | None = getattr(_thread, "unfinished", None)
    if unfinished is not None:  # A plugin is looking a name up while it loads.
        return unfinished
    found = _load_all()
    if _published.setdefault("discovery", found) is found:
        for failure in found.failures:
            warnings.warn(failure, RuntimeWarning, stacklevel=2)
    return _published["discovery"]


def forget() -> None:
    """Make the next `discover` scan again."""
    _published.clear()


def _load_all() -> Discovery:
    found = _thread.unfinished = Discovery()
    try:
        for point in sorted(metadata.entry_points(group="lincon"), key=lambda p: (_owner(p), p.name)):
            _load(point, found)
    finally:
        _thread.unfinished = None
    return found


def _load(point: metadata.EntryPoint, found: Discovery) -> None:
    try:
        found.entries.extend(collect(point.load(), _owner(point)))
    except (Exception, SystemExit) as error:
        found.failures.append(
            f"The plugin {_owner(point)} ({point.value}) was skipped: {type(error).__name__}: "
            f"{str(error).rstrip('.')}. Mend or uninstall it."
        )


def _owner(point: metadata.EntryPoint) -> str:
    return (point.dist.name if point.dist else None) or point.name
