"""Using BLAS safely: on one thread, and clear of a fault in Debian 12's OpenBLAS.

The matrices here are too small to gain from more threads.

The complex gemv of OpenBLAS 0.3.21 reads one stride past the end of its vector. That is harmless
for a contiguous vector, but can crash for a row of a column-major matrix. So on complex values,
never use LAPACK's gesvd, `eigh` on the upper triangle, or a matrix times a strided vector.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .arrays import Array

_lock = threading.Lock()
_holders = 0
_limiter: Any = None


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 (a wheel brings a BLAS of its own, which must be loaded)

    from .. import _kernel  # noqa: F401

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


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD. NumPy gives gesdd one block of memory, and the stray reads stay within it."""
    try:
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # gesdd fails on rare matrices, and then takes their QR factor
        orthogonal, triangle = np.linalg.qr(matrix)
        left, singular, right = np.linalg.svd(triangle, full_matrices=False)
        left = orthogonal @ left
    return left, singular, right
