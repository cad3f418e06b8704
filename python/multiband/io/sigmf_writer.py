"""Writing SigMF as samples arrive. The metadata on disk are valid at every moment.

The captures come last in the metadata, so a new one rewrites only the file's end.
"""

import json
import os
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..core.arrays import Array
from ..core.errors import MultibandError
from .files import PathLike, replacing, require_writable
from .recording import Time

_LAST_DATE_S = 253_402_300_799
_END = b"\n  ]\n}\n"


class SigmfWriter:
    def __init__(
        self, stem: PathLike, rate_hz: float, center_hz: float, channels: int = 1, note: str = ""
    ) -> None:
        self._meta_path = require_writable(f"{stem}.sigmf-meta")
        self._data_path = Path(f"{stem}.sigmf-data")
        self._center_hz, self._sample_bytes = center_hz, 8 * channels
        self._global: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:version": "1.0.0",
            "core:sample_rate": rate_hz,
            "core:num_channels": channels,
            "core:recorder": f"gr-multiband {__version__}",
        } | ({"core:description": note} if note else {})
        self._count = 0
        self._file = open(self._data_path, "wb", buffering=0)  # noqa: SIM115 (held until close)
        self._capture: dict[str, Any] = {}  # the newest
        self._unsaved = False
        # The end of the metadata, from the newest capture that is on disk, and its place.
        self._tail, self._tail_at, self._tail_start = b"", 0, 0

    def mark_host_dated(self) -> None:
        """The dates are from a host's clock, however many digits they have."""
        extension = {"name": "multiband", "version": "1.0.0", "optional": True}
        self._global |= {"core:extensions": [extension], "multiband:host_dated": True}

    def begin_capture(self, index: int | None, start: Time | None) -> None:
        """What follows starts at this `index` of the radio's stream, if that is known."""
        self._save()
        self._capture = {"core:sample_start": self._count, "core:frequency": self._center_hz}
        if index is not None:
            self._capture["core:global_index"] = index
        self.date_capture(start)

    def date_capture(self, start: Time | None) -> None:
        """Give the newest capture this date, in UTC."""
        self._unsaved = True
        if start is not None:
            seconds, picoseconds = divmod(start[0] * 10**12 + round(start[1] * 1e12), 10**12)
            if 0 <= seconds <= _LAST_DATE_S:
                date = datetime.fromtimestamp(seconds, timezone.utc)
                self._capture["core:datetime"] = f"{date:%Y-%m-%dT%H:%M:%S}.{picoseconds:012d}Z"

    def write(self, samples: Array) -> None:
        """`samples` is [channel, sample]."""
        if not self._capture:
            self.begin_capture(None, None)
        data = np.ascontiguousarray(samples.T, "<c8").view(np.uint8).ravel().data
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._file.truncate(self._count * self._sample_bytes)
            raise MultibandError(f"cannot write {self._data_path}: {error.strerror}") from None
        self._count += samples.shape[1]
        self._save()

    def _save(self) -> None:
        if not self._unsaved or (start := self._capture["core:sample_start"]) == self._count:
            return
        tail, self._unsaved = f"    {json.dumps(self._capture)}".encode() + _END, False
        if not self._tail:
            meta = {"global": self._global, "annotations": [], "captures": []}
            head = json.dumps(meta, indent=2).removesuffix("]\n}").encode() + b"\n"
            with replacing(self._meta_path) as file:
                file.write(head + tail)
            self._tail_at = len(head)
        else:
            kept = self._tail.removesuffix(_END) + b",\n" if start != self._tail_start else b""
            self._replace_tail(kept + tail)
            self._tail_at += len(kept)
        self._tail, self._tail_start = tail, start

    def _replace_tail(self, tail: bytes) -> None:
        """In one write, which a kill cannot tear. A full disk gets the old one back."""
        with open(self._meta_path, "r+b", buffering=0) as file:
            try:
                whole = os.pwrite(file.fileno(), tail, self._tail_at) == len(tail)
            except OSError:
                whole = False
            if not whole:
                os.pwrite(file.fileno(), self._tail, self._tail_at)
                file.truncate(self._tail_at + len(self._tail))
                raise MultibandError(f"cannot write {self._meta_path}: is the disk full?")

    def close(self) -> None:
        self._file.close()
        if not self._count:
            self._data_path.unlink(missing_ok=True)
        self._save()
