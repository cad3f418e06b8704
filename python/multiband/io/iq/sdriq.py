"""SDRangel's .sdriq files."""

import struct
import zlib
from pathlib import Path

import numpy as np

from ...core.errors import MultibandError
from ..files import file_size, first_bytes
from ..recording import Capture, Recording, whole_samples

_HEADER = struct.Struct("<IQQIII")
# Older versions count seconds, and newer ones milliseconds.
_MOST_SECONDS = 10**11


def recognises(path: Path, head: bytes) -> bool:
    return path.suffix.lower() == ".sdriq"


def read_sdriq(path: Path) -> list[Recording]:
    head = first_bytes(path, _HEADER.size).ljust(_HEADER.size, b"\0")
    rate_hz, center_hz, stamp, bits, _, checksum = _HEADER.unpack(head)
    if checksum != zlib.crc32(head[:-4]) or bits not in (16, 24):
        raise MultibandError(f"{path} is truncated or damaged: its header fails its checksum")
    kind = np.dtype("<i2" if bits == 16 else "<i4")
    samples = whole_samples(path, file_size(path) - _HEADER.size, 2 * kind.itemsize)
    time = (stamp // 1000, stamp % 1000 / 1000) if stamp > _MOST_SECONDS else None
    capture = Capture(_HEADER.size, samples, float(center_hz) or None, 0, time)
    spare = 8 * kind.itemsize - bits
    rate = float(rate_hz) or None
    return [Recording(str(path), path, kind, 1, rate, (capture,), spare, loosely_timed=True)]
