"""Problems by name and from a user's file."""

import subprocess
import sys

import pytest

from lincon.bench.problems import load

SOURCE = """\
# Größe
import lincon

def bowl(x):
    return (x[0] - {centre}) ** 2

ready = lincon.Problem(bowl, [0.0])
number = 3

def made():
    return lincon.Problem(bowl, [1.0], name="own name")

if __name__ == "__main__":
    raise SystemExit("ran as a script")
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(name="model.py", text=None, centre=2, **how):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text or SOURCE.format(centre=centre), **{"encoding": "utf-8", **how})
        return path

    yield write
    for name in ("model", "model_data"):
        sys.modules.pop(name, None)


def test_names_are_found_in_any_case_and_typos_get_a_hint():
    assert load("HS35").name == "hs35"
    with pytest.raises(ValueError, match=r"Did you mean 'hs119'.*FILE\.py:NAME"):
        load("hs1199")


def test_each_load_is_a_fresh_copy():
    load("hs35").x0[:] = 7
    assert load("hs35").x0.tolist() == [0.5] * 3


@pytest.mark.parametrize("how", [{}, {"encoding": "utf-8-sig"}, {"newline": "\r\n"}])
def test_a_file_gives_an_instance_or_a_function(write, how):
    path = write(**how)
    assert (load(f"{path}:ready").name, load(f"{path}:ready").fun([5])) == ("ready", 9)
    assert (load(f"{path}:made").name, load(f"{path}:made").x0) == ("own name", [1.0])


@pytest.mark.parametrize("name", ["model.py", "json.py", "my model-2.py", "MODEL.PY"])
def test_files_of_one_name_stay_apart_and_shadow_nothing(write, name):
    first, second = write(f"a/{name}", centre=1), write(f"b/{name}", centre=3)
    assert [load(f"{path}:ready").fun([0]) for path in (first, second)] == [1, 9]
    assert __import__("json").loads("1") == 1


def test_a_file_imports_its_neighbours(write):
    write("model_data.py", "START = [4.0]")
    path = write(text="import lincon, model_data\np = lincon.Problem(sum, model_data.START)")
    assert load(f"{path}:p").x0 == [4.0]


def test_a_problem_from_a_file_reaches_a_spawned_worker(write):
    script = f"""
import concurrent.futures, multiprocessing
from lincon.bench.problems import load
problem = load({str(write()) + ":ready"!r})
with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    print(pool.submit(problem.fun, [5]).result())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "9"


@pytest.mark.parametrize(
    ("suffix", "message"),
    [
        ("", r"model\.py:NAME"),
        (":redy", "Did you mean 'ready'.*choices are: ready, made"),
        (":number", "not a problem"),
        (":bowl", "function without arguments"),
        ("x:ready", "no file"),
    ],
)
def test_bad_references_name_cause_and_remedy(write, suffix, message):
    with pytest.raises(ValueError, match=message):
        load(f"{write()}{suffix}")


def test_other_encodings_and_other_files_are_refused(write):
    with pytest.raises(ValueError, match="Save it as UTF-8"):
        load(f"{write(encoding='utf-16')}:ready")
    with pytest.raises(ValueError, match=r"must end in \.py"):
        load(f"{write('model.txt')}:ready")


def test_an_error_in_the_file_propagates_and_is_not_remembered(write):
    with pytest.raises(ZeroDivisionError):
        load(f"{write(text='1 / 0')}:ready")
    assert load(f"{write()}:ready").x0 == [0.0]
