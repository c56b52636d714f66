"""`lincon list`."""

import argparse

from tabulate import tabulate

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
    rows = [(entry.kind, entry.name, entry.origin, entry.summary) for entry in entries(namespace.kind)]
    print(tabulate(rows, ("KIND", "NAME", "ORIGIN", "SUMMARY"), tablefmt="plain", disable_numparse=True))
    return 0
