"""GNU Radio's serialised values, read without GNU Radio, which `info` and `cells` do not need."""

import io
import struct
from typing import Any

from ...core.errors import MultibandError

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">2d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def dictionaries(data: bytes) -> dict[str, Any]:
    """The entries of all the dictionaries that follow each other in `data`."""
    stream, entries = io.BytesIO(data), {}
    try:
        while stream.tell() < len(data):
            chain = _value(stream)
            while chain is not None:
                (key, value), chain = chain
                entries[key] = value
    except (struct.error, ValueError, TypeError, IndexError, RecursionError):
        raise MultibandError("a header is damaged") from None
    return entries


def _value(stream: io.BytesIO) -> Any:
    def take(form: str) -> Any:
        return struct.unpack(form, stream.read(struct.calcsize(form)))[0]

    tag = take("B")
    if tag in _CONSTANTS:
        return _CONSTANTS[tag]
    if tag in _NUMBERS:
        return take(_NUMBERS[tag])
    if tag == _SYMBOL:
        return stream.read(take(">H")).decode(errors="replace")
    if tag in (_PAIR, _DICT):
        return _value(stream), _value(stream)
    if tag in (_VECTOR, _TUPLE):
        return tuple(_value(stream) for _ in range(take(">I")))
    if tag == _UNIFORM:
        size = _ITEM_BYTES[take("B") & 0x7F] * take(">I")
        return stream.read(take("B") + size)
    raise ValueError(tag)
