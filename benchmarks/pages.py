"""Put generated tables into the manual."""

from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def rewrite(page: Path, name: str, table: str) -> None:
    """Print a table, and put it between the markers `<!-- name: begin -->` and `<!-- name: end -->`."""
    begin, end = f"<!-- {name}: begin -->", f"<!-- {name}: end -->"
    before, rest = page.read_text(encoding="utf-8").split(begin)
    page.write_text(f"{before}{begin}\n\n{table}\n\n{end}{rest.split(end)[1]}", encoding="utf-8")
    print(table, end="\n\n")
