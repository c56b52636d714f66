"""Ask the builder which parts each preset takes, and rewrite the table in docs/composing.md."""

from pages import DOCS, rewrite

import lincon
from lincon.bench.markdown import markdown_table
from lincon.plugins.registry import BUILT_IN, entries

PAGE = DOCS / "composing.md"
KINDS = (
    "gradient",
    "model",
    "subproblem",
    "globalisation",
    "barrier",
    "linear_solver",
    "update",
    "line_search",
    "active_set",
    "removal_test",
    "directions",
)


def built_in(kind: str) -> list[str]:
    """Return lincon's own names of one kind."""
    return [entry.name for entry in entries(kind) if entry.origin == BUILT_IN]


def accepts(preset: str, kind: str, part: str) -> bool:
    """Tell whether the preset can be built with this part."""
    try:
        getattr(lincon.Solver.builder(preset), kind)(part).build()
    except lincon.IncompatibleStrategies:
        return False
    return True


def grouped(answers: dict[str, tuple[bool, ...]]) -> dict[tuple[bool, ...], str]:
    """Join the names that have the same answers."""
    return {
        answer: ", ".join(f"`{name}`" for name in answers if answers[name] == answer)
        for answer in answers.values()
    }


def table() -> str:
    """Return the table, in which presets that take the same parts share a column."""
    parts = [(kind, part) for kind in KINDS for part in built_in(kind)]
    columns = grouped({name: tuple(accepts(name, *part) for part in parts) for name in built_in("preset")})
    answers = dict(zip(parts, zip(*columns, strict=True), strict=True))
    rows = [
        [f"**{kind}** {names}", *("yes" if accepted else "" for accepted in answer)]
        for kind in KINDS
        for answer, names in grouped({part: answers[kind, part] for part in built_in(kind)}).items()
    ]
    return markdown_table(["part", *columns.values()], rows)


if __name__ == "__main__":
    rewrite(PAGE, "combinations", table())
