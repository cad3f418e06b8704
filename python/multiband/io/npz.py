"""NumPy archives, read without pickle and within a size limit."""

import zipfile
import zlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import MultibandError, within
from .files import PathLike, file_size, replacing, require_version

LIMIT_BYTES = 4 << 30


def read_npz(path: PathLike, names: Collection[str], version: int) -> dict[str, Array]:
    """Those of the `names` that the archive holds."""
    file_size(path, LIMIT_BYTES)
    with within(path):
        try:
            with zipfile.ZipFile(path) as archive:
                members = {
                    name: archive.getinfo(f"{name}.npy")
                    for name in (*names, "format_version")
                    if f"{name}.npy" in archive.namelist()
                }
                if sum(member.file_size for member in members.values()) > LIMIT_BYTES:
                    raise MultibandError(f"it unpacks to more than {LIMIT_BYTES >> 30} GiB")
                arrays = {name: _member(archive, name, member) for name, member in members.items()}
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
            raise MultibandError("it is truncated, damaged or not an .npz file") from None
        check_version(arrays, version)
    return arrays


def _member(archive: zipfile.ZipFile, name: str, member: zipfile.ZipInfo) -> Array:
    try:
        with archive.open(member) as file:
            return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
    except (ValueError, MemoryError, OverflowError, SyntaxError, TypeError) as error:
        problem = "holds Python objects" if "pickle" in str(error) else "is damaged"
        raise MultibandError(f"its array {name} {problem}") from None


def check_version(arrays: dict[str, Array], version: int) -> None:
    """Takes `format_version` out. A file without one was made by hand, to the first version."""
    stated = np.ravel(arrays.pop("format_version", 1))
    if stated.size != 1 or stated.dtype.kind not in "iuf":
        raise MultibandError("its format_version is not a number")
    require_version(stated[0], version)


def write_npz(path: PathLike, arrays: Mapping[str, Any], version: int) -> None:
    with replacing(path) as file:
        np.savez(file, format_version=version, **arrays)
