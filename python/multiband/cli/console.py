"""Messages and progress, on stderr."""

import sys
import time
from collections.abc import Sequence

_drawn = 0  # lines of progress or status on the terminal, which the next output replaces


def say(line: str) -> None:
    _erase()
    print(line, file=sys.stderr, flush=True)


def table(rows: Sequence[Sequence[str]]) -> str:
    """In columns that are set to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _erase() -> None:
    global _drawn
    sys.stderr.write("\x1b[A\x1b[2K" * _drawn)
    _drawn = 0


class Status:
    """Lines that are redrawn on a terminal, and printed every `log_interval_s` elsewhere."""

    def __init__(self, log_interval_s: float = 5.0) -> None:
        self._terminal = sys.stderr.isatty()
        self._interval_s = 0.25 if self._terminal else log_interval_s
        self._shown_at = time.monotonic()

    def __enter__(self) -> "Status":
        return self

    def __exit__(self, *_: object) -> None:
        _erase()

    def show(self, *lines: str) -> None:
        global _drawn
        if time.monotonic() - self._shown_at >= self._interval_s:
            self._shown_at = time.monotonic()
            say("\n".join(lines))
            _drawn = len(lines) * self._terminal

    def progress(self, done: float, total: float, what: str = "") -> None:
        """Nothing is logged until something has been done, so an early error stands alone."""
        if done or self._terminal:
            self.show(f"{min(done / total, 1):4.0%} {what}".rstrip())
