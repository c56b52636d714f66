"""A study's JSON Lines file: read whatever an editor or a crash left, and append durably."""

import json
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

import attrs

from lincon.bench.studies.records import OPENING, Record, encode, require_record


@attrs.frozen
class Contents:
    """The whole records of a file, their lines, and the number of a last line that was cut short."""

    records: list[Record]
    lines: list[str]
    torn_line: int | None


def read(path: Path) -> Contents:
    """Read a file. Only its last line may be incomplete; any other damage raises a ValueError."""
    numbered = _numbered_lines(path)
    torn_line = numbered.pop()[0] if numbered and _is_torn(numbered[-1][1]) else None
    records = [_parse(line, f"{path}, line {number}") for number, line in numbered]
    return Contents(records, [line for _, line in numbered], torn_line)


def prepare(path: Path, contents: Contents) -> None:
    """Make the file ready for appending: plain UTF-8, and whole lines only."""
    try:
        path.open("ab").close()  # An unwritable file should fail now, not after the first run.
        _mend(path.resolve(), "".join(line + "\n" for line in contents.lines).encode())
    except PermissionError as error:
        raise PermissionError(
            f"Runs are missing from {path}, and you may not write there ({error}). Ask its owner for the "
            "right, or resume a copy. Study.load(path) only reads."
        ) from None


def _mend(path: Path, clean: bytes) -> None:
    """Mend an end in place, which keeps the file's owner and needs no right to its folder."""
    data = path.read_bytes()
    if data == clean:
        return
    if data.startswith(clean):
        os.truncate(path, len(clean))
    elif clean.startswith(data):
        _write(path, "ab", clean[len(data) :])
    else:
        _replace(path, clean)


def _replace(path: Path, data: bytes) -> None:
    """Replace the file in one step, which loses nothing if the process is killed here too."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        _write(scratch, "wb", data)
        shutil.copymode(path, scratch)
        with suppress(OSError, AttributeError):  # Windows has no groups.
            os.chown(scratch, -1, path.stat().st_gid)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def append(path: Path, record: Record) -> None:
    """Add one record, and wait until it is on the disk."""
    _write(path, "ab", encode(record).encode())


def _write(path: Path, mode: str, data: bytes) -> None:
    with path.open(mode) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _numbered_lines(path: Path) -> list[tuple[int, str]]:
    data = path.read_bytes()
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line} is not UTF-8 text. If this is a study's file, save it as UTF-8."
        ) from None
    # Joined files have byte-order marks inside. A power cut can leave zeros, and DOS tools a Ctrl-Z.
    lines = (line.strip("\ufeff\0\x1a \t") for line in re.split(r"\r*\n|\r", text))
    return [(number, line) for number, line in enumerate(lines, start=1) if line]


def _is_torn(line: str) -> bool:
    if not (line.startswith(OPENING) or OPENING.startswith(line)) or line.count(OPENING) > 1:
        return False
    try:
        json.JSONDecoder().raw_decode(line)
    except json.JSONDecodeError as error:
        # A line that closes properly but is wrong inside was edited, not cut.
        return not line.endswith("}") or error.pos == len(line) or error.msg.startswith("Unterminated")
    return False


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON; write null")


def _parse(line: str, place: str) -> Record:
    try:
        return require_record(json.loads(line, parse_constant=_refuse_constant))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{place} is not one JSON record ({error.msg}, column {error.colno}). If this is a study's "
            "file, mend or delete the line: resuming repeats the run. If not, choose another path."
        ) from None
    except ValueError as error:
        raise ValueError(f"{place} cannot be read: {error}. Mend the line, or choose another path.") from None
