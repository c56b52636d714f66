"""Tables that read well both as plain text and as Markdown."""

from collections.abc import Iterable, Sequence

from tabulate import tabulate


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a table in Markdown."""
    cells = [[str(cell).replace("|", r"\|") for cell in row] for row in (header, *rows)]
    return text_table(cells, "pipe")


def text_table(cells: Sequence[Sequence[str]], style: str) -> str:
    """Lay out a header and rows, with the first column to the left. No cell is taken for a number."""
    header, *rows = cells
    sides = ["left"] + ["right"] * (len(header) - 1)
    return tabulate(rows, header, tablefmt=style, colalign=sides if rows else None, disable_numparse=True)
