"""A progress bar on standard error."""

import sys
import time
from datetime import timedelta

_WIDTH = 24


class ProgressBar:
    """Counts runs. A terminal gets one line that is redrawn; a log gets a line for each tenth."""

    def __init__(self, total: int, done: int, *, shown: bool | None) -> None:
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._stream = sys.stderr if (self._terminal if shown is None else shown) else None
        self._total = total
        self._done = done
        self._resumed = done
        self._errors = 0
        self._began = time.monotonic()
        self._logged_tenth = -1
        self._draw()

    def advance(self, *, failed: bool) -> None:
        """Count one more run."""
        self._done += 1
        self._errors += failed
        self._draw()

    def close(self) -> None:
        """End the line."""
        if self._stream and self._terminal:
            print(file=self._stream)

    def _draw(self) -> None:
        if self._stream is None:
            return
        tenth = 10 * self._done // self._total
        if self._terminal:
            print(f"\r{self._text():<79}", end="", file=self._stream, flush=True)
        elif tenth != self._logged_tenth:
            print(self._text(), file=self._stream, flush=True)
        self._logged_tenth = tenth

    def _text(self) -> str:
        filled = "#" * (_WIDTH * self._done // self._total)
        parts = [f"[{filled:.<{_WIDTH}}] {self._done}/{self._total} runs"]
        if self._errors:
            parts.append(f"{self._errors} raised")
        if self._resumed < self._done < self._total:
            each = (time.monotonic() - self._began) / (self._done - self._resumed)
            parts.append(f"{timedelta(seconds=round(each * (self._total - self._done)))} left")
        return ", ".join(parts)
