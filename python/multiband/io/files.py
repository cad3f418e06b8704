"""Opening files with clear errors, and writing them whole or not at all."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from ..core.arrays import Array
from ..core.errors import MultibandError

PathLike = str | os.PathLike[str]


def file_size(path: PathLike, limit: int | None = None) -> int:
    """The size of a regular file that is not empty, and not over `limit` bytes."""
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        raise MultibandError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise MultibandError(f"{path} is {kind}, not a file")
    if not status.st_size:
        raise MultibandError(f"{path} is empty")
    if limit is not None and status.st_size > limit:
        raise MultibandError(
            f"{path} is too large, at {status.st_size:,} bytes; the limit is "
            f"{limit / 2**20:.0f} MiB ({limit:,} bytes)"
        )
    return status.st_size


def require_version(stated: float, known: int) -> None:
    if stated not in range(1, known + 1):
        raise MultibandError(
            f"its format_version is {stated:g}, but this release reads only up to {known}"
        )


def check_version(stated: Array, known: int) -> None:
    """Of a file's array `format_version`."""
    if stated.size != 1 or stated.dtype.kind not in "iuf":
        raise MultibandError("its format_version is not a number")
    require_version(stated.item(), known)


def first_bytes(path: PathLike, count: int = 1 << 14) -> bytes:
    file_size(path)
    with open(path, "rb") as file:
        return file.read(count)


def library(module: str, package: str, use: str) -> Any:
    """One that only some formats need."""
    try:
        return import_module(module)
    except ImportError:
        raise MultibandError(f"{use} need the Python package {package}") from None


def require_writable(path: PathLike) -> Path:
    """Fail now, rather than after long work, if `path` cannot be written."""
    path = Path(path)
    if path.is_dir():
        raise MultibandError(f"{path} is a folder, not a file")
    if not path.parent.is_dir():
        raise MultibandError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise MultibandError(f"cannot write {path}: the folder is not writable")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it has been written without error."""
    path = require_writable(path)
    if path.is_symlink():
        path = path.resolve()
    if path.exists() and not path.is_file():
        raise MultibandError(f"{path} is a pipe or a device, not a file")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with open(partial, "wb") as file:
            yield file
        os.replace(partial, path)
    except OSError as error:
        raise MultibandError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()
