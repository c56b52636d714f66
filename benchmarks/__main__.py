"""List the scripts of this folder, or run one: `python benchmarks [NAME [ARGUMENT ...]]`."""

import ast
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def scripts() -> dict[str, str]:
    """Return the first line of each script's docstring. None is imported, since some need extras."""
    summaries = {}
    for path in sorted(FOLDER.glob("[a-z]*.py")):
        source = path.read_text(encoding="utf-8")
        if 'if __name__ == "__main__":' in source:
            summaries[path.stem] = ast.get_docstring(ast.parse(source)).splitlines()[0]
    return summaries


def main(arguments: list[str]) -> int:
    """Return the exit code."""
    known = scripts()
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__, end="\n\n")
        for name, summary in known.items():
            print(f"{name:16} {summary}")
        return 0
    name, *rest = arguments
    if name not in known:
        print(f"There is no script {name!r}. They are: {', '.join(known)}.", file=sys.stderr)
        return 2
    # An interpreter of its own, so that the script's worker processes can import it as their main module.
    return subprocess.call([sys.executable, FOLDER / f"{name}.py", *rest])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
