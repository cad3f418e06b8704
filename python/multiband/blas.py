"""Keeps BLAS to one thread, so that its pool does not fight GNU Radio's threads.

The matrices here are too small to gain from more.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
_limiter: Any = None


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 (a wheel brings a BLAS of its own, which must be loaded)

    from . import _kernel  # noqa: F401

    return ThreadpoolController()


def hold() -> None:
    global _holders, _limiter
    with _lock:
        if not _holders:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _holders += 1


def release() -> None:
    """The last release restores the user's own setting."""
    global _holders
    with _lock:
        _holders -= 1
        if not _holders:
            _limiter.restore_original_limits()


@contextmanager
def single_thread() -> Iterator[None]:
    hold()
    try:
        yield
    finally:
        release()
