"""Captures of nexmon_csi, for Broadcom chips: one UDP packet for each antenna and stream.

The values are unpacked here. csiread scales each packet to its largest bin, which loses the
gains between antennas, and that bin is often a null tone that holds rubbish.
"""

import struct
from dataclasses import replace
from itertools import groupby

import numpy as np

from ...core.arrays import Array, power
from ...core.errors import MultibandError
from ..reading import Reading
from ..stored import Stored
from .packets import Packet, carriers_of, contents, report_losses
from .pcap import frames, is_capture
from .tones import LEGACY_EDGE, PILOTS, SPACING_HZ, channel_hz, used_tones

_HEADER = struct.Struct("<4x6sHBBHH")
_PORT, _MAGIC = (5500).to_bytes(2, "big"), b"\x11\x11"
_PAYLOAD_PLACES = (42, 44, 48)  # after Ethernet, or after either of Linux's cooked headers
_WIDTHS = {2: 20, 3: 40, 4: 80}
# The bits of a mantissa with its sign, and of the exponent. The first two chips send integers.
_PACKINGS = {"4339": None, "43455c0": None, "4358": (9, 5), "4366c0": (12, 6)}
_CHIPS = {
    **dict.fromkeys((0x0001, 0x4339), "4339"),
    **dict.fromkeys((0x0065, 0xA6DC, 0x4345), "43455c0"),
    **dict.fromkeys((0x0003, 0xDEAD, 0x4358), "4358"),
    **dict.fromkeys((0x006A, 0xE834, 0x4366), "4366c0"),
}
# With several streams, the pilots carry only one mixture of them.
_TONES = {w: used_tones(w)[~np.isin(abs(used_tones(w)), PILOTS[w])] for w in _WIDTHS.values()}
_SILENT = 10 ** (-20 / 10)

recognises = is_capture


def open_log(reading: Reading) -> list[Stored]:
    found: list[tuple[int, Packet]] = []
    chips, unusable, end = set(), 0, 0
    with contents(reading) as data:
        for time_us, frame, end in frames(data):  # noqa: B007 (the last is wanted)
            places = (at for at in _PAYLOAD_PLACES if frame[at - 6 : at - 4] == _PORT)
            payload = frame[next(places, len(frame)) :]
            if payload[:2] != _MAGIC:
                continue
            if read := _packet(time_us, payload):
                found.append(read[:2])
                chips.add(read[2])
            else:
                unusable += 1
        report_losses(reading, unusable, len(data) - end)
    reading.notes += [f"chip {chip}; the pilot tones are masked" for chip in sorted(chips)]
    return carriers_of(reading, _narrowed(_with_all_antennas(found)))


def _packet(time_us: int, payload: bytes) -> tuple[int, Packet, str] | None:
    if len(payload) < _HEADER.size:
        return None
    sender, sequence, low, high, channel, code = _HEADER.unpack_from(payload)
    width = _WIDTHS.get(channel >> 11 & 7)
    if width is None or len(payload) < _HEADER.size + 4 * (bins := width * 16 // 5):
        return None
    if code not in _CHIPS:
        raise MultibandError(f"its chip, {code:#06x}, is none of {', '.join(_PACKINGS)}")
    words = np.frombuffer(payload, "<u4", bins, _HEADER.size)[_TONES[width]]
    h, chain = _unpacked(words, _PACKINGS[_CHIPS[code]]), low | high
    packet = Packet(
        time_us,
        channel_hz(channel & 0xFF),
        width,
        _TONES[width],
        h[None].astype(np.complex64),
        (chain & 7,),
        chain >> 3 & 7,
        sender.hex(":"),
    )
    return sequence, packet, _CHIPS[code]


def _unpacked(words: Array, packing: tuple[int, int] | None) -> Array:
    if packing is None:
        return words.view("<i2").astype(float).view(complex)
    bits, exponent_bits = packing
    words, half = words.astype(np.int64), 1 << exponent_bits - 1
    exponent = (words + half) % (2 * half) - half
    imaginary, real = (
        (part & (1 << bits - 1) - 1) * (1 - 2 * (part >> bits - 1 & 1))
        for part in (words >> exponent_bits, words >> exponent_bits + bits)
    )
    return np.asarray((real + 1j * imaginary) * 2.0**exponent)


def _with_all_antennas(found: list[tuple[int, Packet]]) -> list[Packet]:
    """Injected frames may all have one sequence number, so a repeated antenna also ends a frame."""
    packets = []
    for _, run in groupby(found, lambda f: (f[0], f[1].sender, f[1].center_hz, f[1].width_mhz)):
        groups: list[dict[tuple[int, int], Packet]] = [{}]
        for _, packet in run:
            if (key := (packet.stream, packet.antennas[0])) in groups[-1]:
                groups.append({})
            groups[-1][key] = packet
        for group in groups:
            for _, keys in groupby(sorted(group), lambda key: key[0]):
                own = [group[key] for key in keys]
                h, antennas = np.concatenate([p.h for p in own]), tuple(p.antennas[0] for p in own)
                packets.append(replace(own[0], h=h, antennas=antennas))
    return packets


def _narrowed(packets: list[Packet]) -> list[Packet]:
    """The chip reports its whole width, even for a frame that filled only part of it."""
    narrowed = []
    for packet in packets:
        center_hz, width, tones = packet.center_hz or 0.0, packet.width_mhz, packet.tones
        quarter = (tones + width * 8 // 5) // 64
        levels = [np.median(power(packet.h[:, quarter == q])) for q in range(width // 20)]
        heard = np.flatnonzero(levels >= _SILENT * np.max(levels))
        if len(heard) < len(levels) and (len(heard) == 1 or heard.tolist() in ([0, 1], [2, 3])):
            middle = round(64 * heard.mean() + 32 - width * 8 // 5)
            width, center_hz = 20 * len(heard), center_hz + middle * SPACING_HZ
            own = np.isin(tones - middle, _TONES[width])
            packet = replace(packet, tones=tones[own] - middle, h=packet.h[:, own])
        packet = replace(packet, center_hz=center_hz, width_mhz=width)
        if _is_legacy(packet):
            own = abs(packet.tones) <= LEGACY_EDGE
            packet = replace(packet, tones=packet.tones[own], h=packet.h[:, own])
        narrowed.append(packet)
    return narrowed


def _is_legacy(packet: Packet) -> bool:
    """A frame of 802.11a or g leaves the outermost tones to noise or rubbish."""
    if packet.width_mhz != 20:
        return False
    outer = abs(packet.tones) > LEGACY_EDGE
    beside = ~outer & (abs(packet.tones) > LEGACY_EDGE - 2)
    if not outer.any():
        return False
    levels = [power(packet.h[:, own]).mean() for own in (outer, beside)]
    return not levels[1] / 8 < levels[0] < 4 * levels[1]
