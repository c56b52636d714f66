"""Refresh the pictures and printed output of the manual from their examples. Needs `plot` and `cutest`."""

import argparse
import contextlib
import io
import re
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = [
    *(DOCS / f"{name}.md" for name in ("watching", "studies", "fitting", "hybrid", "methods/interior")),
    DOCS.parent / "README.md",
]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?P<output>\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL
)


def refresh(page: Path) -> None:
    """Run the examples in order, and keep their pictures. A text block after one gets what it prints."""
    namespace = {}

    def refreshed(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example["code"], namespace)
        output = f"\n```text\n{printed.getvalue()}```\n" if example["output"] else ""
        return f"```python\n{example['code']}```\n{output}"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(EXAMPLE.sub(refreshed, page.read_text(encoding="utf-8")), encoding="utf-8")
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "images")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="hybrid.md takes minutes")
    pages = [page.resolve() for page in parser.parse_args().pages]
    # A process for each page, since a solver's look depends on what the process drew before.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        list(pool.map(refresh, pages))
