"""The device file: which radio takes which carriers, and how it is set up."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..carrier.clock import same_rate
from ..carrier.hopping import HopSchedule
from ..carrier.resampler import require_cover
from ..core.band import MAX_CARRIERS, Band
from ..core.errors import (
    MultibandError,
    require_choice,
    require_integer,
    require_number,
    warn,
    within,
)
from ..core.plan import Plan
from .drivers import UNKNOWN, Driver, arguments_of, driver_of
from .files import PathLike
from .yaml_file import boolean, number, read_yaml, section, sequence, text, word

FORMAT_VERSION = 1
INTERFACES = ("soapy", "uhd", "zeromq")

_RADIO = section(
    {
        "interface": word,
        "device": text,
        "carriers": sequence(number(), MAX_CARRIERS),
        "channels": sequence(number(), 256),
        "sample_rate_hz": number("Hz"),
        "offset_hz": number("Hz"),
        "bandwidth_hz": number("Hz"),
        "gain_db": number("dB"),
        "antenna": text,
        "clock_source": text,
        "time_source": text,
        "hop": boolean,
        "settle_s": number("s"),
    }
)


@dataclass(frozen=True)
class Device:
    """docs/radios.md describes the fields."""

    interface: str
    device: str
    carriers: tuple[int, ...]
    channels: tuple[int, ...]
    sample_rate_hz: float
    center_hz: float  # where it is tuned first
    offset_hz: float = 0.0
    bandwidth_hz: float | None = None
    gain_db: float | None = None
    antenna: str = ""
    clock_source: str = ""
    time_source: str = ""
    hop: bool = False
    settle_s: float | None = None
    driver: Driver = UNKNOWN
    span_hz: float | None = None  # twice as far as its tones lie from its centre, if that is known

    @property
    def has_time_source(self) -> bool:
        """gr-soapy cannot start a radio at a given time, so only a USRP counts."""
        return self.interface == "uhd" and self.time_source not in ("", "internal")

    def hopping(self, plan: Band) -> dict[str, Any]:
        """The Hopper's timing. A `settle_s` that would mix up carriers is raised."""
        driver, rate_hz = self.driver, self.sample_rate_hz
        settle_s = driver.settling_s(plan, rate_hz)
        if self.settle_s is not None:
            unsafe = driver.block is not None and not plan.pilots_differ
            settle_s = max(self.settle_s, settle_s * unsafe)
        return {
            "rate_hz": rate_hz,
            "settle_s": settle_s,
            "timed": driver.timed_tuning,
            "pause_s": driver.pause_s(rate_hz),
        }

    def schedule(self, plan: Band) -> HopSchedule:
        return HopSchedule.of(plan, **self.hopping(plan))

    def tuning_hz(self, plan: Band, carrier: int) -> float:
        return plan.tunings_hz[carrier] + self.offset_hz if self.hop else self.center_hz

    def address(self, carrier: int) -> str:
        """Of a remote host's estimates."""
        host, _, port = self.device.removeprefix("tcp://").rpartition(":")
        return f"tcp://{host}:{int(port) + carrier}"


def read_entries(path: PathLike) -> list[dict[str, Any]]:
    """Each radio's keys, with the defaults."""
    given = read_yaml(
        path, {"defaults": _RADIO, "radios": sequence(_RADIO, MAX_CARRIERS)}, FORMAT_VERSION
    )
    if not given.get("radios"):
        raise MultibandError(f"{path}: it lists no radios")
    return [given.get("defaults", {}) | entry for entry in given["radios"]]


def read_devices(path: PathLike, plan: Plan, every_carrier: bool = True) -> list[Device]:
    entries, devices = read_entries(path), []
    with within(path):
        for index, entry in enumerate(entries):
            with within(f"radio {index}"):
                devices.append(_device(plan, entry, index))
        taken = [carrier for device in devices for carrier in device.carriers]
        for carrier in range(len(plan)):
            if taken.count(carrier) > 1 or (every_carrier and carrier not in taken):
                raise MultibandError(
                    f"carrier {carrier} needs one radio, but has {taken.count(carrier)}"
                )
        require_own_oscillators(devices)
    return devices


def require_own_oscillators(devices: list[Device]) -> None:
    """Two entries may name channels of one USRP, unless those are tuned together."""
    tunings: dict[tuple[str, int], float] = {}
    for device in (device for device in devices if device.interface == "uhd"):
        for channel in device.channels:
            lo = (device.device, channel // device.driver.channels_per_lo)
            if tunings.setdefault(lo, device.center_hz) != device.center_hz:
                raise MultibandError(
                    f"channel {channel} of {device.device} shares its LO with one that is tuned "
                    "elsewhere: give both carriers to one wide channel, or hop"
                )


def share_no_clock(devices: list[Device]) -> bool:
    """Whether there are several local radios, of which one runs on its own crystal."""
    local = [device for device in devices if device.interface != "zeromq"]
    return len(local) > 1 and any(device.clock_source in ("", "internal") for device in local)


def unplaced_device(entry: dict[str, Any], antennas: int, rate_hz: float) -> Device:
    """With no carrier and no centre yet. By default, it runs at `rate_hz` or just above."""
    entry = {"interface": "soapy", "device": "", **entry}
    interface = require_choice("interface", entry["interface"], INTERFACES)
    _require_named(interface, entry["device"])
    driver = driver_of(interface, entry["device"])
    if "master_clock_rate" in arguments_of(entry["device"]):  # then the radio has the last word
        driver = replace(driver, master_clocks_hz=())
    entry = {"sample_rate_hz": driver.rate_from(rate_hz), "driver": driver, **entry}
    rate_hz = require_number("sample_rate_hz", entry["sample_rate_hz"], 1, 1e11)
    if not same_rate(nearest_hz := driver.rate_from(rate_hz), rate_hz):
        raise MultibandError(
            f"{driver.name} cannot run at {rate_hz / 1e6:.9g} MS/s, "
            f"but can at {nearest_hz / 1e6:.9g}"
        )
    if rate_hz > driver.steady_rate_hz:
        warn(f"{entry['device']} may lose samples above {driver.steady_rate_hz / 1e6:g} MS/s")
    channels = tuple(
        require_integer("a channel", k, 0, 255) for k in entry.get("channels", range(antennas))
    )
    if len(set(channels)) != len(channels) or len(channels) != antennas:
        raise MultibandError(f"channels must name one for each of the {antennas} antennas")
    if interface == "soapy" and channels != tuple(range(antennas)):
        raise MultibandError("gr-soapy opens channels in order from 0, so they cannot be chosen")
    return Device(**{**entry, "carriers": (), "channels": channels, "center_hz": 0})


def _device(plan: Plan, entry: dict[str, Any], index: int) -> Device:
    hop, interface = entry.get("hop", False), entry.get("interface")
    listed = entry.get("carriers", range(len(plan)) if hop else [index])
    carriers = tuple(require_integer("a carrier", k, 0, len(plan) - 1) for k in listed)
    if not carriers or (hop and (carriers != tuple(range(len(plan))) or interface == "zeromq")):
        raise MultibandError(
            "a radio needs a carrier, and one that hops must be local and take all"
        )
    own = [plan.carriers[k] for k in carriers]
    device = unplaced_device(entry, plan.antennas, max(c.sample_rate_hz for c in own))
    centers_hz = [carrier.center_hz for carrier in own[: 1 if hop else None]]
    center_hz = (min(centers_hz) + max(centers_hz)) / 2 + device.offset_hz
    device = replace(device, carriers=carriers, center_hz=center_hz)
    if interface != "zeromq":
        for k, carrier in zip(carriers, own, strict=True):
            require_cover(carrier, device.sample_rate_hz, device.tuning_hz(plan, k))
    reaches_hz = [
        np.abs(carrier.freq_hz[[0, -1]] - device.tuning_hz(plan, k)).max()
        for k, carrier in zip(carriers, own, strict=True)
    ]
    if hop:
        device.schedule(plan)
    return replace(device, span_hz=2 * float(max(reaches_hz)))


def _require_named(interface: str, name: str) -> None:
    """With no name, a driver would search for radios and open whichever it found."""
    if interface == "soapy" and not re.search(r"(^|,)\s*driver\s*=\s*\w", name):
        raise MultibandError("device must name its driver, as in driver=rtlsdr,serial=00000001")
    if interface == "uhd" and "=" not in name:
        raise MultibandError("device must say which USRP, as in serial=31A5C2F")
    if interface == "zeromq":
        match = re.fullmatch(r"(?:tcp://)?[\w.-]+:([0-9]{1,5})", name)
        if match is None or not 0 < int(match[1]) < 65536 - MAX_CARRIERS:
            raise MultibandError("device must be the sender's HOST:PORT, as in 127.0.0.1:5600")
