"""MATLAB files up to version 7, through SciPy. Version 7.3 is HDF5."""

import struct
import warnings
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from ..core.arrays import Array
from ..core.errors import MultibandError
from ..core.response import STORED, Response
from .files import file_size, replacing
from .npz import LIMIT_BYTES
from .reading import Reading
from .stored import FORMAT_VERSION, Stored, stored_arrays
from .variables import of_variables

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _LAST_NUMERIC, _COMPLEX = 4, 5, 15, 0x800
_DEEPEST = 8


def open_mat(reading: Reading) -> list[Stored]:
    path, hints = reading.path, reading.hints
    try:
        if _unpacked_bytes(path) > LIMIT_BYTES:
            raise MultibandError(f"it unpacks to more than {LIMIT_BYTES >> 30} GiB: use -v7.3")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loaded = scipy.io.loadmat(path, variable_names=(*STORED, "format_version"))
            if not loaded.keys() >= {"freq_hz", "h"} or hints.variables or hints.trace:
                loaded = scipy.io.loadmat(path)
    except MultibandError:
        raise
    except Exception:  # SciPy's reader fails in many ways on a damaged file
        raise MultibandError("it is truncated, damaged or not a .mat file") from None
    found = (_arrays(name, value) for name, value in loaded.items() if name[:2] != "__")
    return [of_variables(reading, dict(chain.from_iterable(found)))]


def _arrays(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Array]]:
    """A structure's fields are named `s.field`. Objects are passed over."""
    if type(value) is not np.ndarray or depth > _DEEPEST:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item(), depth + 1)
    else:
        yield name, value


def _unpacked_bytes(path: Path) -> int:
    """Of the compressed variables, each of which begins with its own size."""
    size, total = file_size(path), 0
    with open(path, "rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and file.tell() + 8 <= size:
            kind, length = struct.unpack(f"{order}II", file.read(8))
            end = file.tell() + length
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(length, 1024)), 8)
                total += struct.unpack(f"{order}II", tag)[1]
            elif kind == _MATRIX:
                _check_matrix(file, order, min(end, size))
            file.seek(end)
    return total


def _check_matrix(file: BinaryIO, order: str, end: int) -> None:
    """SciPy crashes where it expects numbers and meets an element of another type."""
    kinds: list[int] = []
    flags = 0
    while file.tell() + 8 <= end:
        kind, length = struct.unpack(f"{order}II", file.read(8))
        kind, length = (
            (kind & 0xFFFF, 0) if kind >> 16 else (kind, length)
        )  # a small one's is packed
        following = file.tell() + length + -length % 8
        if not kinds:
            (flags,) = struct.unpack(f"{order}I", file.read(4))
        elif kind == _MATRIX:
            _check_matrix(file, order, min(following, end))
        kinds.append(kind)
        file.seek(following)
    if _CHAR <= (kind := flags & 0xFF) <= _LAST_NUMERIC:
        needed = 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
        if len(kinds) < needed or not _PLAIN_TYPES.issuperset(kinds):
            raise ValueError(kinds)


def write_mat(path: Path, count: int, pieces: Iterable[Response]) -> None:
    held = []
    for piece in pieces:
        if count * piece.h[0].nbytes >= 1 << 31:
            raise MultibandError(f"{path}: a .mat file holds arrays of under 2 GiB; use .h5")
        held.append(piece)
    arrays = stored_arrays(held[0] if len(held) == 1 else Response.concatenate(held))
    with replacing(path) as file:
        scipy.io.savemat(file, arrays | {"format_version": FORMAT_VERSION}, oned_as="column")
