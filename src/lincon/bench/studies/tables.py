"""A table of a study, in each format that it can be saved in."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from lincon.bench import labels
from lincon.bench.markdown import markdown_table, text_table


@attrs.frozen
class Table:
    """Cells for people to read, and the same facts for programs.

    Attributes:
        header: The titles of the columns.
        rows: The text of the cells.
        notes: Sentences that belong under the table.
        data: A dict of unrounded values for each row of a CSV file.
        long: Whether it may need more than a page.
    """

    header: list[str]
    rows: list[list[str]]
    notes: list[str]
    data: list[dict[str, Any]]
    long: bool = False

    def markdown(self) -> str:
        """Return text that also reads well in a terminal."""
        header, *rows = self._cells(labels.for_markdown)
        return "\n\n".join([markdown_table(header, rows), *map(labels.for_markdown, self.notes)])

    def html(self) -> str:
        """Return a fragment. Its classes keep a notebook from typesetting what lies between dollars."""
        table = text_table(self._cells(labels.for_html), "unsafehtml")
        notes = [f"<p>{labels.for_html(note)}</p>" for note in self.notes]
        fragment = "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', table, *notes, "</div>"])
        return fragment.encode("ascii", "xmlcharrefreplace").decode()  # A fragment cannot name an encoding.

    def latex(self) -> str:
        r"""Return a fragment for `\input`."""
        kind = "longtable" if self.long else "tabular"
        table = [
            rf"\begin{{{kind}}}{{l{'r' * (len(self.header) - 1)}}}",
            r"\toprule",
            _latex_row([_latex_title(title) for title in self.header]),
            r"\midrule\endhead" if self.long else r"\midrule",
            *map(_latex_row, self._cells(labels.for_latex)[1:]),
            r"\bottomrule",
            rf"\end{{{kind}}}%",
        ]
        shrunk = [r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%", *table, "}"]
        lines = [
            f"% Needs booktabs and {'longtable' if self.long else 'graphicx'}.",
            r"{\footnotesize\setlength{\tabcolsep}{4pt}%",
            *(table if self.long else shrunk),
            *(rf"\par\smallskip\noindent {labels.for_latex(note)}" for note in self.notes),
            r"\par}",
        ]
        return "\n".join(lines)

    def csv(self) -> str:
        """Return the data, with an empty field for what is unknown."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(self.data[0])
        for row in self.data:
            writer.writerow(
                labels.for_csv(value) if isinstance(value, str) else value for value in row.values()
            )
        return text.getvalue()

    def _cells(self, escape: Callable[[str], str]) -> list[list[str]]:
        return [list(map(escape, row)) for row in (self.header, *self.rows)]


# A spreadsheet takes a file for UTF-8 only if it has the byte-order mark.
_WRITERS: dict[str, Callable[[Table], str]] = {
    ".csv": lambda table: "\N{BYTE ORDER MARK}" + table.csv(),
    ".tex": lambda table: table.latex() + "\n",
    ".md": lambda table: table.markdown() + "\n",
    ".html": lambda table: table.html() + "\n",
}


def require_format(path: Path) -> None:
    """Refuse a name whose suffix is no format of a table."""
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"Cannot tell the format of {path}. End its name in one of {', '.join(_WRITERS)}.")


def save(table: Table, path: Path) -> None:
    """Write the table in the format that the suffix names."""
    require_format(path)
    data = _WRITERS[path.suffix.lower()](table).encode(errors="backslashreplace")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def _latex_title(title: str) -> str:
    """Stack the words, since the figures under them are narrow."""
    words = [labels.for_latex(word) for word in title.split(" ") if word]
    stacked = r"\\".join(words)
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}" if len(words) > 1 else stacked


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
