"""The example plugins and the manual use only public modules and names."""

import ast
import importlib
import textwrap

import pytest
from test_docs import BLOCK, PAGES, ROOT
from test_public_surface import MODULES

PUBLIC = {f"lincon{suffix}" for suffix in MODULES}


def dotted(node):
    if isinstance(node, ast.Attribute):
        return f"{dotted(node.value)}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def is_public(name):
    module, *rest = name.split(".")
    while rest and f"{module}.{rest[0]}" in PUBLIC:
        module += f".{rest.pop(0)}"
    return module not in PUBLIC or not rest or rest[0] in importlib.import_module(module).__all__


def private_uses(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute):
            names.append(dotted(node))
    return [name for name in names if not is_public(name)]


@pytest.mark.parametrize(
    "path", [*sorted(ROOT.glob("plugins/*/[st]*/**/*.py")), *PAGES], ids=lambda path: path.name
)
def test_nothing_private_is_used(path):
    text = path.read_text(encoding="utf-8")
    sources = (
        [text] if path.suffix == ".py" else [textwrap.dedent(block[3]) for block in BLOCK.finditer(text)]
    )
    assert not [name for source in sources for name in private_uses(source)]


@pytest.mark.parametrize(
    "source",
    [
        "import lincon.problem.evaluation.scaled",
        "from lincon.task.report import Report",
        "from lincon.schemes import vetting",
        "lincon.strategies.base.Part",
    ],
)
def test_a_private_use_is_found(source):
    assert private_uses(source)
