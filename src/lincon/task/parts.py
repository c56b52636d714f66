"""The strategies that a scheme was composed with."""

from typing import Any, NoReturn


class Parts(dict[str, Any]):
    """The strategies that a scheme calls, by kind. It is not changed once it is made."""

    def __missing__(self, kind: str) -> NoReturn:
        raise ValueError(
            f"The scheme calls a strategy of the kind {kind!r}, but has none. Name one in what its "
            "method `default_parts` returns."
        )

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))
