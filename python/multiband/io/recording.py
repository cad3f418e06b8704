"""An IQ recording: where its samples lie in a file, and how to read them in pieces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import MultibandError
from .files import PathLike, file_size

Time = tuple[int, float]  # whole seconds, and a fraction


@dataclass(frozen=True)
class Capture:
    """An unbroken run of samples."""

    first_byte: int
    samples: int
    center_hz: float | None
    index: int  # of its first sample, in the radio's stream
    time: Time | None = None


@dataclass(frozen=True)
class Recording:
    name: str
    path: Path
    part_type: np.dtype  # of a sample's real part
    channels: int
    rate_hz: float | None
    captures: tuple[Capture, ...]

    @property
    def samples(self) -> int:
        return sum(capture.samples for capture in self.captures)

    @property
    def full_scale(self) -> float | None:
        """Integer samples are read with a full scale of one. That of floats is unknown."""
        return None if self.part_type.kind == "f" else 1.0

    def read(self, capture: Capture, most: int, skipped: int = 0) -> Iterator[Array]:
        """A capture's samples, as pieces [channel, sample] of at most `most`."""
        with open(self.path, "rb") as file:
            file.seek(capture.first_byte + skipped * 2 * self.channels * self.part_type.itemsize)
            for start in range(skipped, capture.samples, most):
                parts = np.empty(
                    2 * self.channels * min(most, capture.samples - start), self.part_type
                )
                if file.readinto(parts.data) < parts.nbytes:
                    raise MultibandError(f"{self.path} became shorter while it was read")
                yield _as_complex(parts).reshape(-1, self.channels).T


def _as_complex(parts: Array) -> Array:
    if parts.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            return parts.astype(np.float32, copy=False).view(np.complex64)
    half = 2.0 ** (8 * parts.dtype.itemsize - 1)
    centred = parts - half if parts.dtype.kind == "u" else parts
    return np.multiply(centred, 1 / half, dtype=np.float32).view(np.complex64)


def part_type(datatype: object) -> np.dtype:
    """The type of one part of a sample, from a SigMF name such as `ci16_le`."""
    match = re.fullmatch("([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?", str(datatype))
    if match is None or (not match[3] and not match[2].endswith("8")):
        raise MultibandError(f"{str(datatype)[:40]!r} is not a SigMF sample type, such as cf32_le")
    if match[1] == "r":
        raise MultibandError(f"its samples are real ({datatype}), but IQ samples are needed")
    return np.dtype(f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")


def whole_samples(path: object, size: int, sample_bytes: int) -> int:
    if size % sample_bytes or size <= 0:
        raise MultibandError(f"{path} is truncated: it ends within a sample, or holds none")
    return size // sample_bytes


def raw_recording(path: PathLike, rate_hz: float, datatype: str = "cf32_le") -> Recording:
    """A headerless file, as GNU Radio's File Sink writes it."""
    kind = part_type(datatype)
    capture = Capture(0, whole_samples(path, file_size(path), 2 * kind.itemsize), None, 0)
    return Recording(str(path), Path(path), kind, 1, rate_hz, (capture,))
