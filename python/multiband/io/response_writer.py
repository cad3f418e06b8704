"""Writing a long run as it goes, in bounded memory.

Snapshots go to numbered .npz parts in a folder beside the output, each a whole response file.
Closing joins them. After a kill or a full disk the parts remain, and they still open.
"""

import shutil
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import MultibandError
from ..core.response import LATEST, PER_SNAPSHOT, Response
from .files import PathLike, replacing
from .responses import (
    FORMAT_VERSION,
    part_files,
    parts_folder,
    read_response,
    require_response_path,
    stored_arrays,
    write_response,
)

_PART_BYTES = 16 << 20
_PART_SECONDS = 2.0


class ResponseWriter:
    def __init__(self, path: PathLike) -> None:
        self.path = require_response_path(path)
        self.folder = parts_folder(self.path)
        if self.folder.exists():
            raise MultibandError(
                f"{self.folder} holds an interrupted run: keep it with `gr_multiband convert "
                f"{self.folder} -o FILE`, and then remove it"
            )
        self.count = 0
        self._waiting: list[Response] = []
        self._bytes = self._parts = 0
        self._since = 0.0

    def append(self, response: Response) -> None:
        if not self._waiting:
            self._since = time.monotonic()
        self._waiting.append(response)
        self.count += len(response)
        self._bytes += response.h.nbytes
        if self._bytes >= _PART_BYTES or time.monotonic() - self._since > _PART_SECONDS:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting, self._bytes = self._waiting, [], 0
        try:
            self.folder.mkdir(exist_ok=True)
            write_response(self.folder / f"{self._parts:08d}.npz", Response.concatenate(waiting))
        except (OSError, MultibandError) as error:
            raise self._failure(error) from None
        self._parts += 1

    def _failure(self, error: Exception) -> MultibandError:
        if not self._parts:
            shutil.rmtree(self.folder, ignore_errors=True)
        kept = f"; what was written is in {self.folder}" if self._parts else ""
        return MultibandError(f"{error}{kept}")

    def close(self) -> None:
        """Write the output, unless there were no snapshots."""
        if self._waiting and not self._parts:
            waiting, self._waiting = self._waiting, []
            write_response(self.path, Response.concatenate(waiting))
        elif self._parts:
            if self._waiting:
                self._flush()
            try:
                join_parts(self.folder, self.path)
            except MultibandError as error:
                raise self._failure(error) from None
            self.discard()

    def abandon(self) -> None:
        """After an error: keep the parts of a long run, but write no output."""
        if self._parts and self._waiting:
            self._flush()
        self._waiting = []

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self._waiting, self._parts = [], 0


def join_parts(folder: Path, path: Path) -> None:
    """Into .npz, one array of one part at a time. Other formats must fit in memory."""
    if path.suffix.lower() != ".npz":
        write_response(path, read_response(folder))
        return
    parts = part_files(folder)
    last = stored_arrays(read_response(parts[-1])) | {"format_version": FORMAT_VERSION}
    first = stored_arrays(read_response(parts[0]))
    first |= {name: last[name] for name in (*LATEST, "format_version") if name in last}

    def pieces(name: str) -> Any:
        for part in parts:
            with np.load(part) as arrays:
                yield arrays[name]

    count = sum(len(piece) for piece in pieces("time_s"))
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, value in first.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if name not in PER_SNAPSHOT:
                    np.lib.format.write_array(member, np.asarray(value))
                    continue
                header = {"descr": value.dtype.str, "fortran_order": False}
                np.lib.format.write_array_header_1_0(
                    member, header | {"shape": (count, *value.shape[1:])}
                )
                for piece in pieces(name):
                    member.write(np.ascontiguousarray(piece).ravel().view(np.uint8).data)
