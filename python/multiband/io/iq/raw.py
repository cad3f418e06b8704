"""Samples with no header, as from a File Sink, rtl_sdr, hackrf_transfer or GQRX."""

from pathlib import Path

import numpy as np

from ...core.errors import MultibandError
from ..files import file_size
from ..recording import Capture, Recording, part_type, whole_samples
from .names import tuning_in_name

# What other programs call SigMF's types. These are also the files' endings.
_COMMON = {
    "cu8": "cu8 u8 uint8 complex16u",
    "ci8": "ci8 cs8 sc8 s8 c8 int8 complex16s",
    "ci16_le": "ci16 cs16 sc16 s16 c16 int16 short complex32s",
    "cu16_le": "cu16 complex32u",
    "ci32_le": "ci32 cs32 sc32 s32 int32",
    "cf32_le": "cf32 fc32 f32 cfile float float32 complex complex64",
    "cf64_le": "cf64 fc64 double complex128",
}
_TYPES = {name: datatype for datatype, names in _COMMON.items() for name in names.split()}
_TESTED_PARTS = 1 << 14


def is_raw(path: Path) -> bool:
    """As far as its name tells."""
    return path.suffix[1:].lower() in (*_TYPES, "raw", "iq") or bool(tuning_in_name(path)[1])


def read_raw(path: Path, rate_hz: float | None, datatype: str | None) -> Recording:
    size, (center_hz, named_rate_hz) = file_size(path), tuning_in_name(path)
    stated = (
        _TYPES.get(datatype.lower(), datatype) if datatype else _TYPES.get(path.suffix[1:].lower())
    )
    if stated is None:
        _require_floats(path, size)
    kind = part_type(stated or "cf32_le")
    # A frequency alone in a name may as well be a bandwidth.
    center_hz = center_hz if named_rate_hz else None
    capture = Capture(0, whole_samples(path, size, 2 * kind.itemsize), center_hz, 0)
    named = center_hz is not None
    return Recording(
        str(path),
        path,
        kind,
        1,
        rate_hz or named_rate_hz,
        (capture,),
        headerless=True,
        center_from_name=named,
        loosely_timed=named,
    )


def _require_floats(path: Path, size: int) -> None:
    """Integers that are read as floats have exponents all over the range."""
    offset = max(size // 2 - 4 * _TESTED_PARTS, 0) // 8 * 8
    words = np.fromfile(path, "<u4", _TESTED_PARTS, offset=offset)
    exponents = (words[words << 1 != 0] >> 23 & 0xFF).astype(int) - 127
    if len(exponents) and (
        np.ptp(np.percentile(exponents, [5, 95])) > 60 or abs(np.median(exponents)) > 100
    ):
        raise MultibandError(
            f"{path} does not hold 32-bit floats: give its --datatype, such as cu8, cs8 or cs16"
        )
