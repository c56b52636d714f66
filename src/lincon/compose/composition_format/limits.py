"""Limits far above any real composition, so that a wrong file gets a quick refusal."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

MOST_BYTES = 10_000_000
"""The largest file that is read."""

MOST_SIZE = 1_000_000
"""The most entries and letters in the data."""

MOST_MEMBERS = 1000
"""The most methods in one composition."""


def load(path: Path) -> Any:
    """Return the data of a JSON file, without reading on past the limit."""
    with path.open("rb") as file:
        text = file.read(MOST_BYTES + 1)
        if len(text) > MOST_BYTES:
            raise ValueError(f"it is longer than the limit of {MOST_BYTES:,} bytes")
    return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r:.80} is repeated")
    return found


def require_small(data: object) -> None:
    """Refuse data with too many entries and letters, or with too many solvers and tests to build."""
    nodes = [data]
    size = 0
    for node in nodes:
        if isinstance(node, str | list | tuple | Mapping):
            size += len(node)
        if size > MOST_SIZE:
            raise ValueError(
                f"The composition holds more than {MOST_SIZE:,} entries and letters, or contains itself. "
                "Keep large data out of its names and settings."
            )
        if isinstance(node, list | tuple | Mapping):
            nodes += [*node, *node.values()] if isinstance(node, Mapping) else node
    tags = "chain", "alternate", "any", "all"
    lists = (node.get(tag) for node in nodes if isinstance(node, Mapping) for tag in tags)
    members = sum(len(items) for items in lists if isinstance(items, list | tuple))
    if members > MOST_MEMBERS:
        raise ValueError(
            f"The composition's chains, alternations and combined tests have {members:,} members, and the "
            f"limit is {MOST_MEMBERS:,}. To repeat methods, let them alternate."
        )
