"""Study files in folders that are read-only, shared by users, or on a file system without locks."""

import errno
import os
import shutil
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from lincon.bench import Study, run_study
from lincon.bench.studies import locking

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NOBODY, PATIENCE = 65534, 120


@pytest.fixture
def path():
    """A study with one run, outside pytest's folder, which other users cannot enter."""
    folder = Path(tempfile.mkdtemp())
    run_study("slsqp", "hs21", path=folder / "runs.jsonl")
    run_study("slsqp", "hs35")  # Whatever it imports may be out of another user's reach.
    yield folder / "runs.jsonl"
    folder.chmod(0o700)
    shutil.rmtree(folder)


def lock_of(path):
    return path.with_name(f".{path.name}.lock")


@contextmanager
def restricted(modes):
    """Set modes that bind the owner as they do others. Root, whom none binds, becomes another user."""
    for path, mode in modes.items():
        path.chmod(mode)
    root = os.geteuid() == 0
    if root:
        os.seteuid(NOBODY)
    try:
        for path in (path for path, mode in modes.items() if not mode & 0o222):
            with pytest.raises(PermissionError):
                (path / "new" if path.is_dir() else path).open("a").close()
        yield
    finally:
        if root:
            os.seteuid(0)


def test_a_finished_study_is_read_with_no_lock_and_no_right_to_write(path):
    lock_of(path).unlink()
    with restricted({path: 0o444, path.parent: 0o555}):
        assert run_study("slsqp", "hs21", path=path).records == Study.load(path).records


def test_a_reader_does_not_wait_for_a_writer(path):
    with locking.sole_writer(path):
        assert len(run_study("slsqp", "hs21", path=path).records) == 1


def test_missing_runs_in_a_read_only_file_are_refused_with_the_remedy(path):
    with (
        restricted({path: 0o444, path.parent: 0o777}),
        pytest.raises(PermissionError, match="resume a copy"),
    ):
        run_study("slsqp", "hs35", path=path)


def test_a_new_lock_file_is_open_to_all_whatever_the_umask(tmp_path):
    before = os.umask(0o077)
    try:
        run_study("slsqp", "hs21", path=tmp_path / "runs.jsonl")
    finally:
        os.umask(before)
    assert lock_of(tmp_path / "runs.jsonl").stat().st_mode & 0o777 == 0o666


def test_another_users_lock_file_shuts_nobody_out_and_still_locks(path):
    with restricted({lock_of(path): 0o444, path: 0o666, path.parent: 0o1777}):
        run_study("slsqp", "hs35", path=path)
        with locking.sole_writer(path), lock_of(path).open() as rival, pytest.raises(BlockingIOError):
            fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert Study.load(path).problems == ["hs21", "hs35"]


@pytest.mark.parametrize("cut", [1, 30])
def test_a_torn_end_is_mended_without_the_right_to_the_folder(path, cut):
    path.write_bytes(path.read_bytes()[:-cut])
    with restricted({path: 0o666, path.parent: 0o555}):
        run_study("slsqp", ["hs21", "hs35"], path=path)
    assert Study.load(path).problems == ["hs21", "hs35"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gives_a_warning(path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(RuntimeWarning, match="goes on without a lock"):
        run_study("slsqp", "hs35", path=path)
    assert Study.load(path).problems == ["hs21", "hs35"]


def test_the_lock_that_windows_uses_makes_a_second_writer_wait(tmp_path):
    waiting, order = threading.Event(), []

    def second():
        with locking._by_filelock(tmp_path / "lock", waiting.set):
            order.append("second")

    with ThreadPoolExecutor(1) as pool, locking._by_filelock(tmp_path / "lock", pytest.fail):
        pool.submit(second)
        assert waiting.wait(PATIENCE)
        order.append("first")
    assert order == ["first", "second"]
