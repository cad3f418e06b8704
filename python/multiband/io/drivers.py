"""What is known of each radio's driver. docs/radios.md has the same table.

Blocks, queues, rates, filters and timed tuning are from the drivers' source and manuals. Tuning
times and steady rates are cautious guesses, which no hardware has confirmed.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from ..carrier.hopping import cautious_settling_s
from ..core.band import Band

# An analogue filter is already 3 dB down at its edge, so a signal takes only this share of it.
_FILTER_SHARE = 0.9


@dataclass(frozen=True)
class Driver:
    name: str = ""
    package: str = ""  # Debian's, of a Soapy module
    model: str = ""  # a pattern for the motherboard ids of a USRP
    arguments: str = ""  # of the stream, or of a USRP: they bound the queue
    block: Callable[[float], int] | None = None  # the samples that come at once, at a rate
    queue: int = 0  # blocks that can wait for the host
    tuning_s: float = 0.0
    timed_tuning: bool = False
    rate_range_hz: tuple[float, float] = (1, math.inf)
    slow_range_hz: tuple[float, float] = (0, 0)  # a second range, below the first
    rate_step_hz: float = 0.0
    master_clocks_hz: tuple[float, ...] = ()  # every rate divides one; the first is the default
    steady_rate_hz: float = math.inf  # beyond it, samples are lost
    filters_hz: tuple[float, ...] | None = None  # empty for any width, None to leave the driver's
    gain_db: float | None = None  # of a receiver that is given none
    channels_per_lo: int = 1

    def settling_s(self, plan: Band, rate_hz: float) -> float:
        """After a retune. Stale samples that could lock must have left the fullest queue."""
        if self.timed_tuning:
            return self.tuning_s
        if self.block is None:
            return cautious_settling_s(plan)
        blocks = 3 if plan.pilots_differ else self.queue + 1
        return self.tuning_s + blocks * self.block(rate_hz) / rate_hz

    def pause_s(self, rate_hz: float) -> float:
        """Nothing reads the queue while a driver tunes, so that much may be lost."""
        if self.block is None:
            return 0.0
        return self.tuning_s * (self.tuning_s > self.queue * self.block(rate_hz) / rate_hz / 2)

    def master_clock_hz(self, rate_hz: float) -> float | None:
        whole = (hz for hz in self.master_clocks_hz if abs(math.remainder(hz, rate_hz)) < 1e-3)
        return next(whole, None)

    def rate_from(self, least_hz: float) -> float:
        """The lowest rate of at least that, or the highest that there is."""
        slow = least_hz <= self.slow_range_hz[1]
        low_hz, high_hz = self.slow_range_hz if slow else self.rate_range_hz
        rate_hz = min(max(least_hz, low_hz), high_hz)
        if self.rate_step_hz:
            return math.ceil(rate_hz / self.rate_step_hz) * self.rate_step_hz
        if self.master_clocks_hz and not self.master_clock_hz(rate_hz):
            # An odd decimation has no half-band filter, and droops.
            return self.master_clocks_hz[0] / max(self.master_clocks_hz[0] // rate_hz // 2 * 2, 1)
        return rate_hz

    def filter_hz(self, span_hz: float, rate_hz: float) -> float | None:
        """The filter to choose for a signal of this width."""
        if not self.filters_hz:
            return None if self.filters_hz is None else rate_hz
        wide = (hz for hz in self.filters_hz if hz * _FILTER_SHARE >= span_hz)
        return next(wide, self.filters_hz[-1])


def _pluto_block(rate_hz: float) -> int:
    """A power of two of at least 1/60 s, which newer versions double at high rates."""
    return int(2 ** math.ceil(math.log2(rate_hz / 60))) * (2 if rate_hz > 10e6 else 1)


_HACKRF_FILTERS_MHZ = (1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28)
_SOCKET = "recv_buff_size=2097152"

SOAPY_DRIVERS = {
    driver.name: driver
    for driver in (
        Driver(
            "rtlsdr",
            "soapysdr0.8-module-rtlsdr",
            arguments="bufflen=32768,buffers=15",
            block=lambda _: 16384,
            queue=15,
            tuning_s=0.04,
            rate_range_hz=(900001, 3.2e6),
            slow_range_hz=(225001, 300e3),
            steady_rate_hz=2.56e6,
            gain_db=30,
        ),
        Driver(
            "hackrf",
            "soapysdr0.8-module-hackrf",
            arguments="buffers=8",
            block=lambda _: 131072,
            queue=8,
            tuning_s=0.005,
            rate_range_hz=(1e6, 20e6),
            rate_step_hz=1e6,
            filters_hz=tuple(mhz * 1e6 for mhz in _HACKRF_FILTERS_MHZ),
            gain_db=32,
        ),
        Driver(
            "plutosdr",
            block=_pluto_block,
            queue=5,
            tuning_s=0.02,
            rate_range_hz=(65105, 61.44e6),
            steady_rate_hz=5e6,
            filters_hz=(),
            gain_db=40,
        ),
    )
}
# By UHD's `type`.
USRPS = {
    driver.name: driver
    for driver in (
        Driver(
            "b200",
            model="B2[01]",
            block=lambda _: 2048,
            queue=32,
            tuning_s=0.02,
            rate_range_hz=(1, 61.44e6),
            gain_db=30,
            channels_per_lo=2,
        ),
        Driver(
            "x300",
            model="X3[01]0",
            tuning_s=0.002,
            timed_tuning=True,
            master_clocks_hz=(200e6, 184.32e6),
            gain_db=15,
        ),
        Driver(
            "usrp2",
            model="N2[01]0|USRP2",
            tuning_s=0.002,
            timed_tuning=True,
            master_clocks_hz=(100e6,),
            gain_db=15,
        ),
        Driver(
            "n3xx",
            model="(ni-)?n3[01]0",
            arguments=_SOCKET,
            block=lambda _: 2048,
            queue=256,
            tuning_s=0.15,
            master_clocks_hz=(125e6, 122.88e6, 153.6e6),
            gain_db=40,
            channels_per_lo=2,
        ),
        Driver(
            "x4xx",
            model="(ni-)?x410",
            arguments=_SOCKET,
            block=lambda _: 2048,
            queue=256,
            tuning_s=0.02,
            master_clocks_hz=(245.76e6, 250e6),
            gain_db=30,
        ),
    )
}
UNKNOWN = Driver()


def arguments_of(device: str) -> dict[str, str]:
    pairs = (each.partition("=") for each in device.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def usrp_of(model: str) -> Driver:
    return next((d for d in USRPS.values() if re.match(d.model, model, re.I)), UNKNOWN)


def driver_of(interface: str, device: str) -> Driver:
    """As far as the device's arguments tell."""
    given = arguments_of(device)
    if interface == "soapy":
        return SOAPY_DRIVERS.get(given.get("driver", ""), UNKNOWN)
    if "product" in given:
        return usrp_of(given["product"])
    return USRPS.get(given.get("type", ""), UNKNOWN)
