"""Every Python example in the README, the manual and the docstrings runs."""

import doctest
import importlib
import pkgutil
import re
import sys
import textwrap
import types
from pathlib import Path

import pytest

import lincon

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\b([^\n]*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
FILE_TITLE = re.compile(r'title="([\w.-]+\.py)"')
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# The tutorial runs here on the built-in fits. benchmarks/pictures.py runs it as it is printed.
MINUTES_OF_PROBLEMS = 'cutest.names("fit", max_n=25, max_rows=40)'
MODULES = ["lincon", *(module.name for module in pkgutil.walk_packages(lincon.__path__, "lincon."))]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


def run_page(page, namespace):
    """Run the blocks in order; one titled with a file's name is also saved, for later ones to import."""
    text = page.read_text(encoding="utf-8")
    if page.name == "hybrid.md":
        assert MINUTES_OF_PROBLEMS in text
        text = text.replace(MINUTES_OF_PROBLEMS, '"fits"')
    for block in BLOCK.finditer(text):
        source = textwrap.dedent(block[3])
        if title := FILE_TITLE.search(block[2]):
            Path(title[1]).write_text(source, encoding="utf-8")
            importlib.invalidate_caches()
        # The padding makes a traceback point at the line of the page.
        padding = "\n" * text.count("\n", 0, block.start(3))
        exec(compile(padding + source, str(page), "exec"), namespace)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_of_a_page_run(page, monkeypatch):
    # A module that can be imported by name lets the page's classes and functions be pickled.
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    run_page(page, vars(module))


@pytest.mark.filterwarnings("ignore")
def test_examples_that_need_other_packages_run(tmp_path):
    for package in "jax", "openmdao", "statsmodels":
        pytest.importorskip(package, reason="needs the extras `callers` and `recipes`")
    page = tmp_path / "page.md"  # they are fenced as `py`, so that the test above passes them by
    text = (ROOT / "docs/from-scipy.md").read_text(encoding="utf-8")
    page.write_text(text.replace("```py\n", "```python\n"), encoding="utf-8")
    run_page(page, {})


def test_a_failing_example_is_traced_to_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        '```python title="one.py"\nn = 0\n```\n\n- Item\n\n  ```python\n  import one\n  1 / one.n\n  ```\n'
    )
    with pytest.raises(ZeroDivisionError) as caught:
        run_page(page, {})
    assert (caught.traceback[-1].path, caught.traceback[-1].lineno + 1) == (page, 9)


def test_the_readme_repeats_the_manuals_figures(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script = importlib.import_module("headlines")
    assert script.table() in script.README.read_text(encoding="utf-8"), "Run benchmarks/headlines.py."


def docstrings_with_examples():
    found = (doctest.DocTestFinder().find(importlib.import_module(name)) for name in MODULES)
    return [test for tests in found for test in tests if test.examples]


@pytest.mark.parametrize("docstring", docstrings_with_examples(), ids=lambda test: test.name)
def test_examples_of_a_docstring_print_what_they_say(docstring):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(docstring, out=report.append).failed == 0, "".join(report)
