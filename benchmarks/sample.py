"""Pick CUTEst problems by a rule that owes nothing to any solver's results."""

import hashlib
import itertools
import sys
from types import FrameType
from typing import Any

from lincon.bench import cutest

QUICK = 3000
"""The most lines of S2MPJ, which is plain Python, that a quick value and gradient run: about 2 ms.

Lines stand in for time so that every machine picks the same problems.
"""


def choose(kinds: list[str], count: int, *, max_n: int, max_rows: int, quick: bool = False) -> list[str]:
    """Return the first problems in the order of a hash of their names, so a larger count extends them."""
    names = [name for kind in kinds for name in cutest.names(kind, max_n=max_n, max_rows=max_rows)]
    names.sort(key=lambda name: hashlib.sha256(name.encode()).digest())
    return list(itertools.islice(filter(_is_quick, names) if quick else names, count))


def _is_quick(name: str) -> bool:
    problem, lines, earlier = cutest.load(name), 0, sys.gettrace()

    def count(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal lines
        lines += event == "line"
        if lines > QUICK:
            sys.settrace(None)  # The answer is known, and tracing is slow.
        return count if "s2mpj" in frame.f_code.co_filename else None

    sys.settrace(count)
    try:
        problem.fun(problem.x0)
        problem.jac(problem.x0)
    finally:
        sys.settrace(earlier)
    return lines <= QUICK
