"""Discovery, through real distribution metadata in a temporary folder."""

import os
import subprocess
import sys
import textwrap
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import metadata

import pytest

from lincon.plugins import discovery, registry
from lincon.plugins.registry import entries, lookup

HEAD = "from lincon.plugins import hookimpl\n@hookimpl\ndef lincon_register(registry):\n"


def adding(*calls):
    return HEAD + "".join(f"    registry.add({call})\n" for call in calls)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make the distributions written by the returned function the only ones that are installed."""
    modules = []

    def install(name, source, target=""):
        module = f"fake_{name}"
        modules.append(module)
        (tmp_path / f"{module}.py").write_text(textwrap.dedent(source))
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        # All have one entry-point name, which must not make one hide another.
        (info / "entry_points.txt").write_text(f"[lincon]\nplugin = {module}{target}\n")
        monkeypatch.syspath_prepend(tmp_path)

    monkeypatch.setattr(metadata, "entry_points", partial(metadata_in, tmp_path))
    monkeypatch.setattr(registry, "_reported_clashes", {})
    monkeypatch.delenv("LINCON_DISABLE_PLUGINS")
    discovery.forget()
    yield install
    discovery.forget()
    for module in modules:
        sys.modules.pop(module, None)


def metadata_in(folder, group):
    found = metadata.distributions(path=[str(folder)])
    return [point for each in found for point in each.entry_points.select(group=group)]


def test_instances_are_returned_and_factories_are_called(install):
    install(
        "a",
        """
        import functools
        from lincon.plugins import hookimpl

        class Callable:
            '''First line.

            More.
            '''
            def __call__(self):
                return "called"

        @hookimpl
        def lincon_register(registry):
            registry.add("problem", "instance", Callable())
            registry.add("problem", "class", Callable)
            registry.add("problem", "function", lambda: 1, "Given.")
            registry.add("problem", "partial", functools.partial(Callable))
        """,
    )
    assert lookup("problem", "instance") is lookup("problem", "INSTANCE")
    assert lookup("problem", "class") is not lookup("problem", "class")
    assert [lookup("problem", name)() for name in ("instance", "class", "partial")] == ["called"] * 3
    assert lookup("problem", "function") == 1
    listed = [entry.summary for entry in entries("problem") if entry.origin == "a"]
    assert listed == ["First line.", "First line.", "Given.", "First line."]


def test_a_built_in_name_loads_no_plugin(install):
    install("a", adding("'problem', 'mine', 1"))
    assert lookup("problem", "hs21").minimum == -99.96
    assert "fake_a" not in sys.modules
    assert lookup("problem", "mine") == 1


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("import absent_dependency", "", "absent_dependency"),
        ("def (", "", "SyntaxError"),
        ("raise SystemExit(3)", "", "SystemExit"),
        (adding("'problem', 'half', 1") + "    1 / 0", "", "ZeroDivisionError"),
        (adding("'linesearch', 'x', 1"), "", "Did you mean 'line_search'"),
        (adding("'problem', 'Two words', 1"), "", "lower-case"),
        (adding("'problem', 'x', 1", "'problem', 'x', 2"), "", "twice"),
        (adding("'problem', 'x', 1").replace("@hookimpl\n", ""), "", "marked"),
        (adding("'problem', 'x', 1").replace("lincon_register", "lincon_regster"), "", "lincon_regster"),
        (adding("'problem', 'x', 1").replace("(registry)", "(register)"), "", "register"),
        (adding("'problem', 'x', 1"), ":lincon_register", "no colon"),
    ],
)
def test_a_broken_plugin_warns_once_and_stops_nothing(install, source, target, cause):
    install("a", source, target)
    install("b", adding("'problem', 'good', 2"))
    with pytest.warns(RuntimeWarning, match=f"(?s)plugin a .*{cause}") as caught:
        found = [lookup("problem", "good"), lookup("problem", "good")]
    assert (found, len(caught)) == ([2, 2], 1)
    with pytest.raises(ValueError, match=f"(?s)Unknown problem 'half'.*{cause}"):
        lookup("problem", "half")


def test_a_clash_names_both_owners_once(install):
    install("b", adding("'problem', 'shared', 'from b'", "'problem', 'hs21', 'impostor'"))
    install("a", adding("'problem', 'shared', 'from a'"))
    with pytest.warns(RuntimeWarning) as caught:
        found = [lookup("problem", "shared"), lookup("problem", "shared")]
    assert found == ["from a"] * 2
    assert [str(each.message).split(" register")[0] for each in caught] == [
        "Both a and b",
        "Both lincon and b",
    ]
    assert lookup("problem", "hs21").minimum == -99.96


def test_the_environment_turns_discovery_off(install, monkeypatch):
    install("a", adding("'problem', 'mine', 1"))
    monkeypatch.setenv("LINCON_DISABLE_PLUGINS", "1")
    with pytest.raises(ValueError, match="turned off by LINCON_DISABLE_PLUGINS"):
        lookup("problem", "mine")
    assert "fake_a" not in sys.modules
    monkeypatch.setenv("LINCON_DISABLE_PLUGINS", "0")
    assert lookup("problem", "mine") == 1


def test_a_loading_plugin_can_use_the_names_of_an_earlier_one(install):
    install("a", adding("'problem', 'base', 20"))
    use = adding("'problem', 'derived', lookup('problem', 'base') + 1")
    install("b", "from lincon.plugins.registry import lookup\n" + use)
    assert lookup("problem", "derived") == 21


def test_threads_agree_and_warn_once(install):
    install("a", "import time; time.sleep(0.05)\n" + adding("'problem', 'mine', object()"))
    install("b", HEAD + "    1 / 0")
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        found = set(pool.map(lambda _: lookup("problem", "mine"), range(8)))
    assert (len(found), len(caught)) == (1, 1)


def test_a_new_process_finds_a_plugin_on_its_path_and_imports_no_more_than_it_needs(install, tmp_path):
    install("a", adding("'update', 'mine', 5"))
    script = """
import sys, lincon
from lincon.plugins.registry import lookup
optional = {"matplotlib", "pandas", "distributed", "optiprofiler", "pytest", "lincon.bench.problems"}
print(sorted((optional | {"fake_a"}) & set(sys.modules)), lookup("update", "mine"))
"""
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "[] 5\n"
