"""Let one study at a time write a file, whichever user runs it."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Wait for any other writer of the file. The system frees a killed writer's lock."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)

    def announce() -> None:
        message = f"Another study is writing {path}. This one waits, and then runs what is still missing."
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    with ExitStack() as held:
        try:
            # The file itself cannot bear the lock, since mending it may replace it.
            held.enter_context(_locked(path.with_name(f".{path.name}.lock"), announce))
        except (OSError, NotImplementedError) as error:
            message = (
                f"{path} cannot be locked ({error}), so the study goes on without a lock. Let no other "
                "study write this file meanwhile."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        yield


@contextmanager
def _by_filelock(lock: Path, announce: Callable[[], None]) -> Iterator[None]:
    import filelock

    holder = filelock.FileLock(lock)
    try:
        holder.acquire(timeout=0)
    except filelock.Timeout:
        announce()
        holder.acquire()
    try:
        yield
    finally:
        holder.release()


if sys.platform == "win32":
    _locked = _by_filelock
else:
    import fcntl

    @contextmanager
    def _locked(lock: Path, announce: Callable[[], None]) -> Iterator[None]:
        """Call flock directly: filelock must write to the lock file, and may wait for ever without locks."""
        descriptor = _open_shared(lock)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                announce()
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_UN)  # Closing alone would leave it to forked workers.
            os.close(descriptor)

    def _open_shared(lock: Path) -> int:
        """Leave the empty file open to all, since NFS locks only for writers. Elsewhere reading will do."""
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            try:
                return os.open(lock, os.O_RDWR)
            except PermissionError:
                return os.open(lock, os.O_RDONLY)
        with suppress(OSError):
            os.fchmod(descriptor, 0o666)
        return descriptor
