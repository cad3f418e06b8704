"""Band plans that have a name."""

from collections.abc import Iterable
from dataclasses import replace

from .plan import Carrier, Pilot, Plan


def _repeat(carrier: Carrier, centers_hz: Iterable[float], modulation: str = "qpsk") -> Plan:
    carriers = tuple(replace(carrier, center_hz=center_hz) for center_hz in centers_hz)
    return Plan(carriers, modulation=modulation)


def _about(middle_hz: float, step_hz: float) -> list[float]:
    return [middle_hz + (k - 1.5) * step_hz for k in range(4)]


_NR_CENTERS_HZ = _about(3e9, (624 + 268) * 15e3)

# 9600 symbols a second, each of 256 + 16 samples.
_CAZAC = Carrier(0, 9600 * 272 / 256, 256, 256, cyclic_prefix=16, symbols_per_frame=8)

# An RTL-SDR streams 2.4 MS/s without loss, is flat over 2 MHz, and has a spike at DC.
_RTLSDR = Carrier(
    0, 9375, 256, 212, cyclic_prefix=44, symbols_per_frame=16, masked_tones=(-1, 0, 1)
)

# 802.11ax's tones, short guard interval and DC null in a 20 MHz channel.
_WIFI = Carrier(0, 78125, 256, 245, cyclic_prefix=16, symbols_per_frame=75, masked_tones=(-1, 0, 1))

PRESETS = {
    "nr-4x10": _repeat(Carrier(0), _NR_CENTERS_HZ),
    "nr-4x10-dmrs": _repeat(Carrier(0, pilot=Pilot("dmrs", symbols=(2,))), _NR_CENTERS_HZ),
    "cazac-4x256": _repeat(_CAZAC, _about(2e9, 366 * _CAZAC.spacing_hz), "16qam"),
    "rtlsdr-4x2": _repeat(_RTLSDR, _about(915e6, 256 * _RTLSDR.spacing_hz)),
    "wifi-3x20": _repeat(_WIFI, (2412e6, 2437e6, 2462e6)),
}
PRESETS |= {
    f"{name}-own": Plan(tuple(replace(c, pilot=Pilot("own")) for c in PRESETS[name].carriers))
    for name in ("nr-4x10", "rtlsdr-4x2")
}
