"""The frames of a pcap or pcapng capture."""

import struct
from collections.abc import Iterator
from typing import Any

from ...core.errors import MultibandError

# The byte order, and the ticks in a microsecond.
_CLASSIC = {
    b"\xd4\xc3\xb2\xa1": ("<", 1),
    b"\xa1\xb2\xc3\xd4": (">", 1),
    b"\x4d\x3c\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\x3c\x4d": (">", 1000),
}
_SECTION = b"\n\r\r\n"
_NEXT = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _PACKET, _RESOLUTION = 1, 6, 9


def is_capture(head: bytes) -> bool:
    return head[:4] in _CLASSIC or (head[:4] == _SECTION and head[8:12] in _NEXT)


def frames(data: Any) -> Iterator[tuple[int, bytes, int]]:
    """Each one's time in microseconds, its bytes, and the place where it ends."""
    if not is_capture(data[:12]):
        raise MultibandError("it is not a pcap or pcapng capture")
    if data[:4] == _SECTION:
        yield from _blocks(data, _NEXT[data[8:12]])
        return
    (order, ticks), at = _CLASSIC[data[:4]], 24
    while at + 16 <= len(data):
        seconds, fraction, size = struct.unpack_from(f"{order}III", data, at)
        at += 16 + size
        if at <= len(data):
            yield seconds * 10**6 + fraction // ticks, data[at - size : at], at


def _blocks(data: Any, order: str) -> Iterator[tuple[int, bytes, int]]:
    """A block that is no packet gives an empty frame."""
    at, ticks_per_s = 0, []
    while at + 12 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if size < 12 or at + size > len(data):
            return
        body, at = data[at + 8 : at + size - 4], at + size
        time_us, frame = 0, b""
        if kind == _INTERFACE:
            ticks_per_s.append(_ticks_per_s(body[8:], order))
        elif kind == _PACKET and len(body) >= 20:
            interface, high, low, length = struct.unpack_from(f"{order}IIII", body)
            if interface < len(ticks_per_s):
                time_us = (high << 32 | low) * 10**6 // ticks_per_s[interface]
                frame = body[20 : 20 + length]
        yield time_us, frame, at


def _ticks_per_s(options: bytes, order: str) -> int:
    while len(options) > 4:
        code, length = struct.unpack_from(f"{order}HH", options)
        if code == _RESOLUTION:
            return int((2 if options[4] & 0x80 else 10) ** (options[4] & 0x7F))
        options = options[4 + (length + 3) // 4 * 4 :]
    return 10**6
