"""The `lincon` command."""

from lincon.cli.dispatch import main

__all__ = ["main"]
