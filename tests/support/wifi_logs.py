"""Writers of the cards' logs, from the formats' own descriptions. Values are [tone, rx, tx]."""

import struct

import numpy as np

SPACING_HZ = 312.5e3
INTEL_TONES = {
    20: np.array([*range(-28, 0, 2), -1, *range(1, 28, 2), 28]),
    40: np.array(range(-58, 59, 4)),
}
HT_TONES = {20: np.r_[-28:0, 1:29], 40: np.r_[-58:-1, 2:59], 80: np.r_[-122:-1, 2:123]}


def gamma(width, tones):
    """IEEE 802.11, the rotation of each tone of a wide channel."""
    return {
        20: np.ones(len(tones)),
        40: np.where(tones > 0, 1j, 1),
        80: np.where(tones < -64, 1, -1),
    }[width]


def _bits(fields):
    """(value, width) pairs, from the lowest bit."""
    number = at = 0
    for value, width in fields:
        number |= (round(value) % (1 << width)) << at
        at += width
    return number.to_bytes((at + 7) // 8, "little")


def intel(h, time_us=0, width=20, order=(0, 1, 2), gain_db=30):
    fields = []
    for tone in h:
        fields += [
            (0, 3),
            *((part, 8) for z in tone[list(order)].ravel() for part in (z.real, z.imag)),
        ]
    payload, chains = _bits(fields), sum(antenna << 2 * k for k, antenna in enumerate(order))
    rate = 0x100 | 0x800 * (width == 40)
    head = struct.pack(
        "<BIHH2B3BbBBHH",
        0xBB,
        time_us,
        0,
        0,
        len(order),
        h.shape[2],
        40,
        0,
        0,
        -90,
        gain_db,
        chains,
        len(payload),
        rate,
    )
    return struct.pack(">H", len(head + payload)) + head + payload


def atheros(h, channel_mhz, time_us=0, order="<"):
    csi = _bits((part, 10) for z in h.ravel() for part in (z.imag, z.real))
    counts = (len(h) > 56, *h.shape)
    head = struct.pack(order + "QHH3x4B4xH", time_us, len(csi), channel_mhz, *counts, 3)
    return struct.pack(order + "H", len(head + csi) + 3) + head + csi + b"abc"


def nexmon(bins, channel, core=0, stream=0, sequence=0, chip=0x65, sender=1):
    """One Ethernet frame. `bins` are in FFT order."""
    if chip == 0x65:
        words = np.round(bins.astype(complex).view(float)).astype("<i2").tobytes()
    else:
        bits, exponent_bits = {0x03: (9, 5), 0x6A: (12, 6)}[chip]
        words = b""
        for z in bins:
            exponent = int(np.frexp(max(abs(z.real), abs(z.imag)) * 1.01)[1]) - bits + 1
            parts = [(abs(p) / 2.0**exponent, bits - 1, int(p < 0)) for p in (z.imag, z.real)]
            fields = [f for size, count, sign in parts for f in ((size, count), (sign, 1))]
            words += _bits([(exponent, exponent_bits), *fields]).ljust(4, b"\0")
    spec = channel | {64: 0x1000, 128: 0x1800, 256: 0x2000}[len(bins)] | 0xC000 * (channel > 14)
    head = b"\x11\x11\xc4\x08" + bytes([2, 0, 0, 0, 0, sender])
    head += struct.pack("<4H", sequence, core | stream << 3, spec, chip)
    return (
        b"\xff" * 6
        + b"NEXMON\x08\x00"
        + bytes(20)
        + struct.pack(">4H", 5500, 5500, 0, 0)
        + head
        + words
    )


def pcap(frames, kind="classic"):
    """Frame k comes k ms after the second 1,700,000,000."""
    if kind == "next":

        def block(code, body):
            body += bytes(-len(body) % 4)
            return (
                struct.pack("<II", code, len(body) + 12) + body + struct.pack("<I", len(body) + 12)
            )

        data = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        data += block(1, struct.pack("<HHIHHB3xI", 1, 0, 0, 9, 1, 9, 0))
        for k, frame in enumerate(frames):
            stamp = divmod(1_700_000_000 * 10**9 + k * 10**6, 1 << 32)
            data += block(6, struct.pack("<5I", 0, *stamp, len(frame), len(frame)) + frame)
        return data
    order, magic, ticks = (
        ("<", 0xA1B2C3D4, 10**3) if kind == "classic" else (">", 0xA1B23C4D, 10**6)
    )
    data = struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, 1)
    for k, frame in enumerate(frames):
        data += struct.pack(order + "4I", 1_700_000_000, k * ticks, len(frame), len(frame)) + frame
    return data


def esp32(bins, channel=6, secondary=0, wide=0, time_us=0, logger="tool"):
    values = [round(part) for z in bins for part in (z.imag, z.real)]
    radio = f"AA:00:00:00:00:01,-50,11,1,7,{wide},1,1,0,0,0,0,-93,0"
    radio += f",{channel},{secondary},{time_us},0,90,0"
    if logger == "tool":
        return (
            f"CSI_DATA,AP,{radio},0,{time_us / 1e6},{len(values)},[{' '.join(map(str, values))} ]\n"
        )
    return f'CSI_DATA,7,{radio},{len(values)},1,"[{",".join(map(str, values))}]"\n'
