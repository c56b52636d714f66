"""A composition that is far too large, or ambiguous, gets a quick and short refusal."""

import json
import subprocess
import sys

import pytest

from lincon import Solver
from lincon.cli import main
from lincon.compose.composition_format import load

METHOD = {"method": {}}


def document(solver):
    return {"format": "lincon-composition", "version": 1, "solver": solver}


def with_part(kind, part):
    return document({"method": {kind: part}})


def nested(depth, width):
    solver = METHOD
    for _ in range(depth):
        solver = {"chain": [solver] * width}
    return document(solver)


def circular():
    chain = []
    chain.append({"chain": chain})
    return document(chain[0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nested(1, 1001), "1,001 members, and the limit is 1,000"),
        (lambda: nested(3, 10), "1,110 members"),
        (lambda: nested(30, 10), "more than 1,000,000 entries"),
        (lambda: nested(999, 1), "nested too deeply"),
        (circular, "contains itself"),
        (lambda: document({"alternate": [{"solver": METHOD}] * 1001}), "members"),
        (lambda: with_part("convergence", {"any": [{"name": "small-step"}] * 1001}), "members"),
        (lambda: with_part("update", {"name": "a" * 10**6}), "1,000,000 entries and letters"),
        (lambda: with_part("update", {"name": "a" * 10**5}), "Unknown update 'aaa.*bfgs"),
        (lambda: with_part("update", {"class": "A" * 10**5}), "--classes FILE.py"),
        (lambda: with_part("a" * 10**5, {}), "Unknown key 'aaa"),
        (lambda: with_part("update", [0] * 10**5), "must be a JSON object"),
        (lambda: with_part("update", {"name": [0] * 10**5}), "update"),
        (
            lambda: with_part("scheme", {"name": "model-descent", "settings": {"damping": "0" * 10**5}}),
            "Use a",
        ),
        (lambda: document(METHOD) | {"version": "1" * 10**5}, "upgrade lincon"),
    ],
)
def test_too_much_is_refused_in_a_few_lines(make, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        Solver.from_dict(make())
    assert len(str(caught.value)) < 700


def test_the_longest_chain_that_is_allowed_comes_back_from_its_file(tmp_path):
    data = Solver.builder("luksan").build().to_dict()
    data["solver"] = {"chain": [data["solver"]] * 1000}
    (tmp_path / "long.json").write_text(json.dumps(data, indent=4))
    assert Solver.from_dict(load(tmp_path / "long.json")).name.count("luksan") == 1000


def test_the_command_refuses_a_chain_of_three_million_members(tmp_path):
    members = ",".join([json.dumps(METHOD)] * 3_000_000)
    (tmp_path / "huge.json").write_text(json.dumps(document({"chain": "@"})).replace('"@"', f"[{members}]"))
    command = [sys.executable, "-m", "lincon", "solve", "hs35", "--method", tmp_path / "huge.json"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert run.returncode == 2
    assert "000,000" in run.stderr
    assert len(run.stderr) < 700


TWICE = json.dumps(with_part("update", {"name": "bfgs"})).replace('"name"', '"name": "sr1", "name"')
FILES = {
    "repeated": (TWICE, "the key 'name' is repeated"),
    "long and repeated": (TWICE.replace("name", "n" * 10**5), "the key 'nnn.* is repeated"),
    "padded": (json.dumps(document(METHOD)) + " " * 10**7, "limit of 10,000,000 bytes"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_refused_before_its_data_is_read(name, tmp_path):
    (tmp_path / "bad.json").write_text(FILES[name][0])
    with pytest.raises(ValueError, match=FILES[name][1]) as caught:
        load(tmp_path / "bad.json")
    assert len(str(caught.value)) < 200


@pytest.mark.parametrize("name", ["repeated", "padded"])
def test_the_command_refuses_such_a_file(name, tmp_path, capsys):
    (tmp_path / "bad.json").write_text(FILES[name][0])
    assert main(["solve", "hs35", "--method", str(tmp_path / "bad.json")]) == 2
    assert FILES[name][1] in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_opens_as_windows_saves_it(encoding, tmp_path):
    solver = Solver.builder("luksan").update("sr1").build()
    (tmp_path / "saved.json").write_text(json.dumps(solver.to_dict(), indent=2), encoding, newline="\r\n")
    assert Solver.from_dict(load(tmp_path / "saved.json")) == solver
