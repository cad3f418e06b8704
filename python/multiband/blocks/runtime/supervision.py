"""What happens when a block fails.

Left to GNU Radio, an exception in a Python block hangs the flowgraph, and the program then
exits with 0. Here it ends the flowgraph. Under `run` it is raised to the caller. Otherwise it
is printed, and the program exits with 1.
"""

import atexit
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...core.errors import MultibandError, describe

# Time for the other blocks to finish their files before the program is ended.
_GRACE_S = 3.0

# Hold this around `run` where several threads might each run a flowgraph.
exclusively = threading.Lock()

_lock = threading.Lock()
_failure_count = 0
_supervisors: list[list[MultibandError]] = []
_must_exit = False


def failure_count() -> int:
    return _failure_count


def report(block_name: str, error: Exception) -> None:
    global _failure_count, _must_exit
    failure = MultibandError(f"{block_name}: {describe(error)}")
    failure.__cause__ = error
    with _lock:
        _failure_count += 1
        for failures in _supervisors:
            failures.append(failure)
        if _supervisors or _must_exit:
            return
        print(f"multiband: {failure}", file=sys.stderr, flush=True)
        _must_exit = not (hasattr(sys, "ps1") or sys.flags.interactive)
    timer = threading.Timer(_GRACE_S, _exit_if_failed)
    timer.daemon = True
    timer.start()


@atexit.register
def _exit_if_failed() -> None:
    if _must_exit:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(1)


def run(top_block: Any, tick: Callable[[], bool | None] | None = None) -> None:
    """Run a flowgraph to its end, and raise `MultibandError` if a multiband block fails.

    `tick` is called about ten times a second, and stops the flowgraph by returning True.
    """
    failures: list[MultibandError] = []
    finished = threading.Event()

    def wait() -> None:
        top_block.wait()
        finished.set()

    with _lock:
        _supervisors.append(failures)
    try:
        top_block.start()
        threading.Thread(target=wait, daemon=True).start()
        try:
            while not (finished.wait(0.1) or failures or (tick and tick())):
                pass
        finally:
            top_block.stop()
            finished.wait()
    finally:
        with _lock:
            _supervisors[:] = [each for each in _supervisors if each is not failures]
    if failures:
        raise failures[0]
