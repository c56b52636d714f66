"""`workers=2` gives the serial result wherever it runs, and never hangs."""

import ctypes
import importlib.util
import multiprocessing
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from lincon.problem import processes
from lincon.problem.workers import Workers, read_count

PRELUDE = """
import multiprocessing, os, warnings
import numpy as np
import lincon

def note_caller():
    open(f"called-{os.getpid()}", "w").close()

def callers():
    return len([name for name in os.listdir() if name.startswith("called-")])

def solve_both_ways(fun):
    serial, parallel = (lincon.minimize(fun, [0.0, 1.0], workers=count) for count in (None, 2))
    assert np.allclose(parallel.x, 3.0) and parallel.success
    assert np.array_equal(serial.x, parallel.x) and 0 <= parallel.nfev - serial.nfev <= 3
    assert not multiprocessing.active_children()
"""

GLOBALS = """
CENTRE = 0.0

def fun(x):
    note_caller()
    return float(np.sum((x - CENTRE) ** 2))

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    CENTRE = 3.0
    solve_both_ways(fun)
    assert callers() > 1
"""

THREAD_POOLS = """
import model
from concurrent.futures import ThreadPoolExecutor

def imported(x):
    note_caller()
    return model.POOL.submit(np.sum, (x - 3.0) ** 2).result()

OWN = ThreadPoolExecutor(1)

def own(x):
    return OWN.submit(np.sum, (x - 3.0) ** 2).result()

solve_both_ways(imported)
assert callers() > 1
with warnings.catch_warnings(record=True, action="always") as caught:
    solve_both_ways(own)
assert len(caught) == 1 and "this process alone" in str(caught[0].message)
assert "cannot pickle" in str(caught[0].message)
"""

JAX = """
os.environ["JAX_ENABLE_X64"] = "1"
import jax
import jax.numpy as jnp

@jax.jit
def model(x):
    wide = jnp.ones((400, 400)) * (x[0] - 3.0) / 400  # large enough for JAX's own threads
    return (wide @ wide).sum() / 400 + (x[1] - 3.0) ** 2

def fun(x):
    note_caller()
    return float(model(x))

solve_both_ways(fun)
assert callers() > 1
"""

DAEMON = """
from lincon.bench import run_study

def fun(x):
    return np.sum((x - 3.0) ** 2)

def job():
    with warnings.catch_warnings(record=True, action="always") as caught:
        solve_both_ways(fun)
        assert np.allclose(lincon.multistart(fun, [0.0], starts=2, executor=2).x, 3.0)
        assert run_study("auto", "hs21", executor=2).records[0]["solved"]
    return [str(warning.message) for warning in caught if warning.category is RuntimeWarning]

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        messages = pool.apply(job)
    assert len(messages) == 3
    assert all("this process alone" in text and "daemonic" in text for text in messages)
"""


def run_script(text, folder, as_file=True):
    (folder / "script.py").write_text(PRELUDE + text)
    source = ["script.py"] if as_file else ["-c", PRELUDE + text]
    # Workers of a script that hangs would hold a pipe open, and the time limit would never act.
    with (folder / "errors").open("w") as errors:
        command = [sys.executable, "-W", "error::RuntimeWarning", *source]
        run = subprocess.run(command, cwd=folder, stderr=errors, timeout=120, check=False)
    assert run.returncode == 0, (folder / "errors").read_text()


def test_processes_see_the_main_scripts_globals(tmp_path):
    run_script(GLOBALS, tmp_path, as_file=False)


def test_an_objective_may_use_a_thread_pool_in_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "model.py").write_text("import concurrent.futures as f\nPOOL = f.ThreadPoolExecutor(1)")
    run_script(THREAD_POOLS, tmp_path)


@pytest.mark.skipif(not importlib.util.find_spec("jax"), reason="needs the extra `callers`")
def test_an_objective_may_use_jax(tmp_path):
    run_script(JAX, tmp_path)


def test_inside_a_multiprocessing_pool_the_work_goes_on_with_a_warning(tmp_path):
    run_script(DAEMON, tmp_path)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system sets no affinity")
def test_all_cores_means_those_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert read_count(-1) == 1
    finally:
        os.sched_setaffinity(0, allowed)


class Holder:
    """Returns the process that calls it."""

    def __init__(self, held):
        self.held = held

    def __call__(self, _):
        return os.getpid()


class Unloadable:
    def __reduce__(self):
        return int, ("no number",)


def mapped(function, items):
    workers = Workers(2)
    try:
        workers.start(function, items[0], lambda _: None)
        return workers.map(function, items)
    finally:
        workers.close()


@pytest.mark.parametrize(
    "make",
    [
        threading.Lock,
        multiprocessing.get_context("spawn").Lock,
        lambda: ctypes.pointer(ctypes.c_int()),
        Unloadable,
    ],
    ids=["TypeError", "RuntimeError", "ValueError", "on loading"],
)
def test_what_cannot_be_pickled_runs_in_threads(make):
    assert mapped(Holder(make()), [1, 2]) == [os.getpid()] * 2


def test_where_the_system_starts_no_process_a_plain_loop_does_the_work(monkeypatch):
    def refuse(*_, **__):
        raise OSError("Function not implemented")

    # loky comes first, since it cannot be imported once the other is replaced.
    monkeypatch.setattr(importlib.import_module("loky.backend.synchronize"), "_SemLock", refuse)
    monkeypatch.setattr("_multiprocessing.SemLock", refuse)
    with pytest.warns(RuntimeWarning, match="this process alone.*not implemented"):
        assert mapped(Holder(None), [1, 2]) == [os.getpid()] * 2


@pytest.fixture
def model(tmp_path, monkeypatch):
    """A module whose global has changed since it was imported."""
    (tmp_path / "changed_model.py").write_text("SHIFT = 0.0\ndef shifted(x): return x + SHIFT")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("changed_model")
    module.SHIFT = 10.0
    yield module
    del sys.modules["changed_model"]


def test_a_module_that_no_new_process_can_import_runs_here(model):
    Path(model.__file__).unlink()
    with pytest.warns(RuntimeWarning, match="this process alone.*No module named 'changed_model'"):
        assert mapped(model.shifted, [1.0, 2.0]) == [11.0, 12.0]


def test_a_changed_global_of_an_imported_module_is_never_mixed_with_its_first_value(model):
    with pytest.warns(RuntimeWarning, match="this process alone.*another value in a new process"):
        assert mapped(model.shifted, [1.0, 2.0]) == [11.0, 12.0]


def test_only_a_repeatable_difference_is_a_disagreement():
    assert processes.disagrees(lambda: (1.0, np.ones(2)), (1.0, np.zeros(2)))
    assert not processes.disagrees(np.random.default_rng(0).random, 0.5)
    assert not processes.disagrees(lambda: 0.1 + 0.2, 0.3)
    assert not processes.disagrees(lambda: np.nan, np.nan)
