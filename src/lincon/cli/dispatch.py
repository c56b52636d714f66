"""Choose the subcommand, and turn what goes wrong into a message and an exit code."""

import argparse
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path

from lincon import __version__
from lincon.bench import command as compare
from lincon.cli import listing, solve

_BAD_INPUT = 2
_CRASHED = 3
# As the shell reports the signals.
_INTERRUPTED = 130
_PIPE_CLOSED = 141

_COMMANDS = (
    ("solve", solve, "Solve a problem, and show the iterations and the result."),
    ("list", listing, "List the presets, schemes, strategies and problems that have a name."),
    ("compare", compare, "Run several solvers on several problems."),
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default this process's, and return the exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Summaries hold letters that legacy code pages lack.
    namespace = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code: int = namespace.run(namespace)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("lincon: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes again at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        return _report(error)
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lincon", description="Minimise or fit under bounds and linear or nonlinear constraints."
    )
    parser.add_argument("--version", action="version", version=f"lincon {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module, summary in _COMMANDS:
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"lincon: warning: {message}", file=sys.stderr)


def _report(error: Exception) -> int:
    if isinstance(error, ValueError | TypeError | ImportError) and _is_refusal(error):
        print(f"lincon: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    traceback.print_exception(error)
    return _CRASHED


def _is_refusal(error: Exception) -> bool:
    """Tell whether lincon itself raised `error`; one from the user's code needs its traceback."""
    package = Path(__file__).parents[1]
    files = [frame.filename for frame in traceback.extract_tb(error.__traceback__)]
    return all(Path(file).is_relative_to(package) or file.startswith("<attrs generated") for file in files)
