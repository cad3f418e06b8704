"""Writing SigMF as samples arrive. The metadata on disk are valid at every moment."""

import json
import time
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


class SigmfWriter:
    def __init__(
        self, stem: PathLike, rate_hz: float, center_hz: float, channels: int = 1, note: str = ""
    ) -> None:
        self._meta_path = require_writable(f"{stem}.sigmf-meta")
        self._data_path = Path(f"{stem}.sigmf-data")
        self._center_hz, self._sample_bytes = center_hz, 8 * channels
        self._global = {
            "core:datatype": "cf32_le",
            "core:version": "1.0.0",
            "core:sample_rate": rate_hz,
            "core:num_channels": channels,
            "core:recorder": f"gr-multiband {__version__}",
        } | ({"core:description": note} if note else {})
        self._captures: list[dict[str, Any]] = []
        self._count = 0
        self._file = open(self._data_path, "wb", buffering=0)  # noqa: SIM115 (held until close)
        self._saved_at, self._unsaved = -np.inf, False

    def begin_capture(self, index: int | None, start: Time | None) -> None:
        """What follows starts at this `index` of the radio's stream, if that is known."""
        capture: dict[str, Any] = {
            "core:sample_start": self._count,
            "core:frequency": self._center_hz,
        }
        if index is not None:
            capture["core:global_index"] = index
        if start is not None:
            seconds, picoseconds = divmod(start[0] * 10**12 + round(start[1] * 1e12), 10**12)
            if 0 <= seconds <= _LAST_DATE_S:
                date = datetime.fromtimestamp(seconds, timezone.utc)
                capture["core:datetime"] = f"{date:%Y-%m-%dT%H:%M:%S}.{picoseconds:012d}Z"
        self._captures.append(capture)
        self._unsaved = True

    def write(self, samples: Array) -> None:
        """`samples` is [channel, sample]."""
        if not self._captures:
            self.begin_capture(None, None)
        data = np.ascontiguousarray(samples.T, "<c8").view(np.uint8).ravel().data
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._file.truncate(self._count * self._sample_bytes)
            raise MultibandError(f"cannot write {self._data_path}: {error.strerror}") from None
        self._count += samples.shape[1]
        if self._unsaved and time.monotonic() - self._saved_at > 1:
            self._save()

    def _save(self) -> None:
        captures = [each for each in self._captures if each["core:sample_start"] < self._count]
        meta = {"global": self._global, "captures": captures, "annotations": []}
        self._saved_at, self._unsaved = time.monotonic(), False
        with replacing(self._meta_path) as file:
            file.write(json.dumps(meta, indent=2).encode())

    def close(self) -> None:
        self._file.close()
        if not self._count:
            self._data_path.unlink(missing_ok=True)
        elif self._unsaved:
            self._save()
