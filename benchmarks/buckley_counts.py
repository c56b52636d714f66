"""Run `buckley` on the problems of Buckley's Table 1, and rewrite the table in docs/methods/directions.md."""

import attrs
from pages import DOCS, rewrite

import lincon
from lincon.bench import problems
from lincon.bench.markdown import markdown_table

PAGE = DOCS / "methods" / "directions.md"

EVENTS = ("searches", "removal_tests", "removals", "additions")

# Buckley (1976), Table 1: the events above, evaluations, and the last value. A star marks a repaired cell.
PUBLISHED = {
    "hs35-origin": ("19", "7", "3\\*", "1\\*", "48", "0.1111111"),
    "hs86": ("38", "31", "9\\*", "9\\*", "75", "-32.34868"),
    "hs119-vertex": ("99", "48", "5\\*", "2", "127", "244.8987"),
}


def measure(name: str) -> list[object]:
    """Return our cells for one problem, solved without its gradient."""
    result = lincon.Solver.builder("buckley").build().solve(attrs.evolve(problems.load(name), jac=None))
    if not result.success:
        raise RuntimeError(f"buckley did not solve {name}: {result.message}")
    return [*(result.counts[event] for event in EVENTS), result.nfev, f"{result.fun:.7g}"]


def main() -> None:
    """Print the table, and put it between the page's markers."""
    rows: list[list[object]] = []
    for name, published in PUBLISHED.items():
        rows += [[f"`{name}`, Buckley", *published], [f"`{name}`, lincon", *measure(name)]]
    table = markdown_table(["run", *(event.replace("_", " ") for event in EVENTS), "evaluations", "f"], rows)
    rewrite(PAGE, "counts", table)


if __name__ == "__main__":
    main()
