"""`lincon list`."""

import argparse

from lincon.plugins.hooks import KINDS
from lincon.plugins.registry import entries


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "kind",
        nargs="?",
        type=lambda text: text.replace("-", "_"),
        help=f"list this kind only: {', '.join(KINDS)}",
    )


def run(namespace: argparse.Namespace) -> int:
    """Print a line for each name."""
    rows = [("KIND", "NAME", "ORIGIN", "SUMMARY")]
    rows += [(entry.kind, entry.name, entry.origin, entry.summary) for entry in entries(namespace.kind)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    return 0
