"""Text logs of the ESP32, from ESP32-CSI-Tool or Espressif's esp-csi.

Their columns vary, and csiread knows only one set, so they are read here by their names.
"""

import re
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import MultibandError
from ..reading import Reading, some
from ..stored import Stored
from ..text import decoded, parse_number, read_text
from .packets import Packet, carriers_of, unwrapped
from .tones import LEGACY_EDGE, channel_hz, used_tones

_LIMIT_BYTES = 512 << 20
_MARK = "CSI_DATA"
_VALUES = re.compile(r"\[ *(-?[0-9]{1,5}[ ,]+){40}")
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_RADIO = (
    "mac rssi rate sig_mode mcs bandwidth smoothing not_sounding aggregation stbc fec_coding sgi "
    "noise_floor ampdu_cnt channel secondary_channel local_timestamp ant sig_len rx_state"
)
_USUAL_HEADERS = (
    f"type role {_RADIO} real_time_set real_timestamp len".split(),
    f"type id {_RADIO} len first_word".split(),
)
_MAC = re.compile(r"([0-9a-f]{1,2}:){5}[0-9a-f]{1,2}")
_LEGACY, _WIDE = np.r_[-LEGACY_EDGE:0, 1 : LEGACY_EDGE + 1], used_tones(40)
_BINS = 64
# The bins of the second training field of a 40 MHz frame, by the count of all.
_WIDE_BINS = {192: 128, 306: 121}
_SPOILT_BINS = 2


def recognises(head: bytes) -> bool:
    text = decoded(head[: len(head) // 4 * 4]) or ""
    return bool(_VALUES.search(text) and (_MARK in text or _MAC.search(text.lower())))


def open_log(reading: Reading) -> list[Stored]:
    header: list[str] = []
    packets, wrapping, faults = [], False, []
    for number, line in enumerate(read_text(reading.path, _LIMIT_BYTES).split("\n"), 1):
        line = _COLOURS.sub("", line).replace('"', "")
        front, bracket, rest = line.partition("[")
        cells = _cells(front)
        if not bracket and {"mac", "rssi"} <= set(cells):
            header = cells[cells.index("type") if "type" in cells else 0 :]
        elif _MARK in line or _VALUES.search(line):
            front, _, rest = line[max(line.find(_MARK), 0) :].partition("[")
            try:
                fields = _fields(_cells(front), header)
                packets.append(_packet(fields, rest))
                wrapping = "real_timestamp" not in fields
            except MultibandError as error:
                faults.append((number, error))
    if faults and not packets:
        raise MultibandError(f"line {faults[0][0]}: {faults[0][1]}")
    if faults:
        lines = some([number for number, _ in faults], 4)
        reading.doubts.append(f"line{'s' * (len(faults) > 1)} {lines} left out: {faults[0][1]}")
    reading.notes.append("the legacy training field at 20 MHz, and the HT one at 40 MHz")
    return carriers_of(reading, unwrapped(packets) if wrapping else packets)


def _cells(text: str) -> list[str]:
    delimiter = max(";\t|,", key=text.count)
    return [cell.strip() for cell in text.lower().strip().rstrip(delimiter).split(delimiter)]


def _fields(cells: list[str], header: list[str]) -> dict[str, str]:
    for names in (header[: len(cells)], *_USUAL_HEADERS):
        fields = dict(zip(names, cells, strict=False))
        fits = len(names) == len(cells) and (
            names in _USUAL_HEADERS or len(header) <= len(cells) + 3
        )
        if fits and _MAC.fullmatch(fields.get("mac", "")):
            return fields
    raise MultibandError("its columns fit neither the header nor a known logger")


def _packet(fields: dict[str, str], text: str) -> Packet:
    def whole(name: str) -> int:
        value = parse_number(fields.get(name, "0"), decimal_mark=".")
        if not abs(value) < 2**53:
            raise MultibandError(f"its {name} is too large")
        return int(value)

    inside, closed, _ = text.replace("−", "-").partition("]")
    words = inside.replace(",", " ").split()
    if not closed or not all(re.fullmatch("-?[0-9]{1,5}", word) for word in words):
        raise MultibandError("its list of values is cut short or damaged")
    if len(words) not in (128, 256, 376, 380, 384, 612):
        raise MultibandError(f"{len(words)} values are no layout of the ESP32, S2, S3 or C3")
    parts = np.array(words, np.float32)
    bins = parts[1::2] + 1j * parts[::2]
    time_us = whole("local_timestamp")
    if "real_timestamp" in fields:
        seconds = parse_number(fields["real_timestamp"].replace(",", "."), decimal_mark=".")
        time_us = round(1e6 * min(max(seconds, 0), 1e12))
    center_hz = channel_hz(whole("channel")) if "channel" in fields else None
    side = {1: 1, 2: -1}.get(whole("secondary_channel"), 0)
    packet = Packet(time_us, center_hz, 20, *_legacy(bins, bool(side)), (0,), 0, fields["mac"])
    if side and whole("bandwidth") and len(bins) in _WIDE_BINS:
        h = bins[_BINS : _BINS + _WIDE_BINS[len(bins)]][None, _WIDE]
        center_hz = center_hz and center_hz + side * 10e6
        return replace(packet, center_hz=center_hz, width_mhz=40, tones=_WIDE, h=h)
    return packet


def _legacy(bins: Array, paired: bool) -> tuple[Array, Array]:
    """The first field is in FFT order, or is centred if the radio has a second channel.

    Some loggers reorder it, so the guard tones decide where they can. The hardware may spoil
    the first two bins.
    """
    quiet_ends, quiet_middle = (
        not bins[at].any() for at in (np.r_[2:5, 61:64], np.r_[29:32, 33:36])
    )
    centred = paired if quiet_ends == quiet_middle else quiet_ends
    places = _LEGACY + _BINS // 2 if centred else _LEGACY % _BINS
    sound = places >= _SPOILT_BINS
    return _LEGACY[sound], bins[None, places[sound]]
