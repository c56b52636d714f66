"""Put generated tables into the manual, and read them back."""

from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
BENCHMARKS = DOCS / "benchmarks.md"


def _split(page: Path, name: str) -> tuple[str, str, str]:
    """Return a page up to the end of the first marker, the text between the markers, and the rest."""
    begin, end = f"<!-- {name}: begin -->", f"<!-- {name}: end -->"
    before, rest = page.read_text(encoding="utf-8").split(begin)
    between, after = rest.split(end)
    return before + begin, between, end + after


def rewrite(page: Path, name: str, table: str) -> None:
    """Print a table, and put it between the markers `<!-- name: begin -->` and `<!-- name: end -->`."""
    before, _, after = _split(page, name)
    page.write_text(f"{before}\n\n{table}\n\n{after}", encoding="utf-8")
    print(table, end="\n\n")


def read(page: Path, name: str) -> list[list[str]]:
    """Return the cells of the table between these markers, with its header first."""
    lines = [line for line in _split(page, name)[1].splitlines() if line.startswith("|")]
    header, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in lines)
    return [header, *rows]
