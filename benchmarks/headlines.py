"""Copy the headline figures from the manual's tables into the README. It measures nothing."""

from pages import BENCHMARKS, DOCS, read, rewrite

from lincon.bench.markdown import markdown_table

README = DOCS.parent / "README.md"
HEADER = [
    "Problems",
    "Peer",
    "Solved",
    "False successes",
    "Went outside",
    "Calls to the target",
    "Calls in all",
    "Time",
]

# The title of a suite in the table of evaluations, a peer, and the README's words for that suite.
SUITES = [
    ("linear, gradient", "SLSQP", "linear constraints, gradient"),
    ("linear, gradient", "SLSQP, tight", "linear constraints, gradient"),
    ("linear, values", "COBYQA", "linear constraints, values"),
    ("linear, noisy values", "COBYQA", "linear constraints, noisy values"),
    ("bounds or none, gradient", "L-BFGS-B", "bounds or none, gradient"),
    ("nonlinear equalities, derivatives", "SLSQP", "nonlinear equalities, derivatives"),
    ("nonlinear inequalities, derivatives", "SLSQP", "nonlinear inequalities, derivatives"),
    ("nonlinear inequalities, values", "SLSQP", "nonlinear inequalities, values"),
]


def _mean(cell: str) -> str:
    """Leave out the interval."""
    return cell.split()[0]


def evaluations() -> list[list[str]]:
    """Return the rows on CUTEst's problems."""
    _, *measured = read(BENCHMARKS, "evaluations")
    rows = []
    for title, peer, words in SUITES:
        (row,) = (row for row in measured if f" {title}, n" in row[0] and row[1] == peer)
        problems, _, solved, false, outside, _, cost, total = row
        rows.append(
            [f"{problems.split()[0]}, {words}", peer, solved, false, outside, _mean(cost), _mean(total), ""]
        )
    return rows


def fits() -> list[list[str]]:
    """Return the rows on CUTEst's fits."""
    header, *measured = read(BENCHMARKS, "fits")
    by_run = {(given, solver): cells for given, solver, *cells in measured}
    rows = []
    for given in ("Jacobian", "values"):
        solved, false, _, cost, total = by_run[given, "lincon"]
        their_solved, their_false, *_ = by_run[given, "trf"]
        counts = f"{solved}, {their_solved}", f"{false}, {their_false}"
        rows.append(
            [f"{header[0].split()[0]} fits, {given}", "`trf`", *counts, "", _mean(cost), _mean(total), ""]
        )
    return rows


def programs() -> list[list[str]]:
    """Return the rows on the quadratic programs."""
    _, *measured = read(DOCS / "methods" / "interior.md", "programs")
    rows = []
    for size, count, *cells, _, ratio in measured:
        if size != "all":
            counts = [f"{ours}, {theirs}" for ours, theirs in zip(cells[:3], cells[3:], strict=True)]
            rows.append([f"{count} quadratic programs, {size} variables", "Ipopt", *counts, "", "", ratio])
    return rows


def table() -> str:
    """Return the README's table."""
    return markdown_table(HEADER, [*evaluations(), *fits(), *programs()])


if __name__ == "__main__":
    rewrite(README, "headlines", table())
