"""IQ in WAV and RF64 files, as from SDR#, SDR++, HDSDR and SDRuno.

Neither `wave` nor SciPy gives the tuning in the `auxi` chunk, or opens a file whose recorder
never wrote its lengths.
"""

import re
import struct
from pathlib import Path

import numpy as np

from ...core.errors import MultibandError, warn
from ..files import file_size
from ..recording import PACKED_24, Capture, Recording, whole_samples
from .names import tuning_in_name

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES: dict[tuple[int, int], np.dtype] = {
    (_PCM, 8): np.dtype("u1"),
    (_PCM, 16): np.dtype("<i2"),
    (_PCM, 24): PACKED_24,
    (_PCM, 32): np.dtype("<i4"),
    (_FLOAT, 32): np.dtype("<f4"),
    (_FLOAT, 64): np.dtype("<f8"),
}
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)
_MOST_CHUNKS, _CHUNK_BYTES = 256, 1 << 16


def recognises(path: Path, head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(path: Path) -> list[Recording]:
    chunks, first_byte, size = _chunks(path)
    form = chunks.get(b"fmt ", b"")
    if len(form) < 16 or not first_byte:
        raise MultibandError(f"{path} is truncated or damaged: it has no format or no samples")
    code, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", form)
    if code == _EXTENSIBLE:
        code = int.from_bytes(form[24:26], "little")
    if (code, bits) not in _TYPES:
        raise MultibandError(f"{path} is compressed, or has {bits}-bit samples of type {code}")
    if not channels or channels % 2:
        raise MultibandError(
            f"{path} has {channels} channels, but I and Q need two for each antenna"
        )
    stated_hz, named_hz = _tuning(chunks.get(b"auxi", b"")), tuning_in_name(path)[0]
    samples = whole_samples(path, size, channels * bits // 8)
    recording = Recording(
        str(path),
        path,
        _TYPES[code, bits],
        channels // 2,
        float(rate_hz) or None,
        (Capture(first_byte, samples, stated_hz or named_hz, 0),),
        center_from_name=not stated_hz and named_hz is not None,
        loosely_timed=True,
    )
    return [recording]


def _chunks(path: Path) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk by its name, and the samples' first byte and size."""
    chunks: dict[bytes, bytes] = {}
    total, at, first_byte, data_size = file_size(path), 12, 0, 0
    with open(path, "rb") as file:
        for _ in range(_MOST_CHUNKS):
            if at + 8 > total:
                break
            file.seek(at)
            name, size = struct.unpack("<4sI", file.read(8))
            at += 8
            if name == b"data" and not first_byte:
                if size == 0xFFFFFFFF and b"ds64" in chunks:
                    size = int.from_bytes(chunks[b"ds64"][8:16], "little")
                file.seek(min(at + size + size % 2, total))
                follows = re.fullmatch(rb"[\w ]{4}|.{0,3}", file.read(4), re.DOTALL)
                # A plain WAV counts in 32 bits, and a recorder that is killed leaves an old count.
                if size in _UNKNOWN_SIZES or not follows or total - at - size >= 1 << 32:
                    size = total - at
                elif at + size > total:
                    warn(f"{path} is {at + size - total} bytes shorter than its header says")
                first_byte, data_size = at, min(size, total - at)
            else:
                chunks[name] = file.read(min(size, _CHUNK_BYTES))
            at += size + size % 2
    return chunks, first_byte, data_size


def _tuning(auxi: bytes) -> float | None:
    """SpectraVue's chunk has two dates and then the frequency. SDR Console's is XML."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8]:
        match = re.search(rb'RadioCenterFreq="([0-9]{1,12})"', text)
        return float(match[1]) if match else None
    return float(int.from_bytes(auxi[32:36], "little")) or None
