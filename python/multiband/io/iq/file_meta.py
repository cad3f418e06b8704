"""The files of GNU Radio's File Meta Sink, with headers inline or in FILE.hdr."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import MultibandError, require_integer, require_number, warn, within
from ..files import file_size, first_bytes
from ..recording import Capture, Recording, Time, seconds_between, whole_samples
from .pmt_values import dictionaries

_FIXED_BYTES, _MOST_HEADER_BYTES = 149, 1 << 20
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}


def _is_header(head: bytes) -> bool:
    fixed = head[:_FIXED_BYTES]
    return fixed[:1] in (b"\x07", b"\x09") and b"\x04strt" in fixed and b"rx_rate" in fixed


def _detached(path: Path) -> Path:
    return path.with_name(path.name + ".hdr")


def recognises(path: Path, head: bytes) -> bool:
    return _is_header(head) or (
        _detached(path).is_file() and _is_header(first_bytes(_detached(path)))
    )


def read_file_meta(path: Path) -> list[Recording]:
    if path.suffix == ".hdr":
        path = path.with_suffix("")
    headers = _detached(path) if not _is_header(first_bytes(path)) else path
    runs: list[tuple[Capture, list[tuple[int, int]]]] = []
    forms = set()
    with within(path):
        for header, first_byte, size in _segments(path, headers):
            forms.add(form := _form(header))
            kind, channels, rate_hz = form
            if len(forms) > 1:
                raise MultibandError("its sample rate or type changes on the way")
            if size < (sample_bytes := 2 * channels * kind.itemsize):
                continue
            center_hz = header.get("rx_freq")
            if center_hz is not None:
                center_hz = require_number("rx_freq", center_hz, -1e13, 1e13)
            samples = whole_samples(path, size, sample_bytes)
            _extend(runs, Capture(first_byte, samples, center_hz, 0, _time(header)), rate_hz)
        if not runs:
            raise MultibandError("it is truncated: it holds no samples")
    captures = [replace(capture, resumes=tuple(resumes)) for capture, resumes in runs]
    # The sample counts place the later captures. With no rx_time, the sink counts from zero.
    start = captures[0].time if captures[0].time != (0, 0.0) else None
    captures = [replace(each, time=None if k else start) for k, each in enumerate(captures)]
    # A rate of one is what a flowgraph that never set it leaves.
    return [
        Recording(
            str(path), path, kind, channels, rate_hz if rate_hz != 1 else None, tuple(captures)
        )
    ]


def _segments(path: Path, headers: Path) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Each header, with the first byte and the size of its samples."""
    total, header_total, at, place = file_size(path), file_size(headers), 0, 0
    with open(headers, "rb") as file:
        while at + _FIXED_BYTES <= header_total:
            file.seek(at)
            header = dictionaries(file.read(_FIXED_BYTES))
            length = require_integer("strt", header.get("strt"), _FIXED_BYTES, _MOST_HEADER_BYTES)
            if at + length > header_total:
                break
            header = dictionaries(file.read(length - _FIXED_BYTES)) | header
            size, at = require_integer("bytes", header.get("bytes"), 0), at + length
            place = at if headers == path else place
            # The size is filled in when a segment ends, so the last of a killed run has none.
            is_last = not _is_header(file.read(_FIXED_BYTES))
            if place + size > total:
                warn(f"{path} is {place + size - total} bytes shorter than its header says")
            if (not size and is_last) or place + size > total:
                yield header, place, total - place
                return
            yield header, place, size
            place += size
            at = place if headers == path else at


def _form(header: dict[str, Any]) -> tuple[np.dtype, int, float]:
    code = require_integer("type", header.get("type"))
    if code not in _TYPES or header.get("cplx") is not True:
        raise MultibandError(
            "its samples are real, or of an unknown type, but IQ samples are needed"
        )
    kind = np.dtype(_TYPES[code])
    channels = require_integer(
        "its vector length",
        require_number("size", header.get("size")) / (2 * kind.itemsize),
        1,
        4096,
    )
    return kind, channels, require_number("rx_rate", header.get("rx_rate"), 1e-3, 1e11)


def _time(header: dict[str, Any]) -> Time:
    time = header.get("rx_time")
    if not isinstance(time, tuple) or len(time) != 2:
        raise MultibandError("its rx_time is not a pair of numbers")
    return require_integer("rx_time", time[0], 0), require_number("rx_time", time[1], 0, 1e10)


def _extend(
    runs: list[tuple[Capture, list[tuple[int, int]]]], new: Capture, rate_hz: float
) -> None:
    """A segment goes on from the one before, unless samples were lost or the radio was tuned."""
    if not runs:
        runs.append((new, []))
        return
    last, resumes = runs[-1]
    assert last.time is not None
    assert new.time is not None
    lost = max(round(seconds_between(last.time, new.time) * rate_hz) - last.samples, 0)
    if lost or new.center_hz not in (None, last.center_hz):
        center_hz = last.center_hz if new.center_hz is None else new.center_hz
        runs.append((replace(new, center_hz=center_hz, index=last.index + last.samples + lost), []))
    else:
        resumes.append((last.samples, new.first_byte))
        runs[-1] = replace(last, samples=last.samples + new.samples), resumes
