"""Carrier estimates from live radios and from other hosts, and sending them to another host."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gnuradio import zeromq

from ..blocks.carrier_receiver import carrier_receiver
from ..blocks.hopper import hopper
from ..blocks.recording_sink import RecordingSink
from ..blocks.runtime import items, tags
from ..blocks.runtime.base import Block, buffer_items
from ..blocks.runtime.sample_reader import CarrierStatus
from ..core.arrays import Array
from ..core.band import Band
from ..core.errors import MultibandError
from ..core.records import FRAME_INFO
from ..io.devices import Device
from .radios import COMMAND_PORTS, open_radio, retune, share_time
from .sounder import Feed

# Messages that may wait for a slow peer. Beyond that they are dropped, so memory stays bounded.
_HIGH_WATER_MARK = 256


def live_feed(
    plan: Band,
    devices: Sequence[Device],
    timeout_s: float = 1.0,
    record: Path | None = None,
    max_cfo_hz: float | None = None,
    radios: Sequence[Any] = (),
) -> Feed:
    """`radios` are the devices' own, if they are open already."""
    feed, opened = Feed(plan, timeout_s=timeout_s), []
    for number, device in enumerate(devices):
        feed.names |= dict.fromkeys(device.carriers, device.device)
        if device.interface == "zeromq":
            _subscribe(feed, device)
            continue
        radio = retune(device, radios[number]) if radios else open_radio(device)
        opened.append((device, radio))
        ports = _carrier_ports(feed, device, radio)
        for k in device.carriers:
            tuning_hz = device.tuning_hz(plan, k)
            chain = carrier_receiver(
                plan,
                k,
                rate_hz=device.sample_rate_hz,
                center_hz=tuning_hz,
                max_cfo_hz=max_cfo_hz,
                full_scale=1.0,
                bursts=device.hop,
            )
            takers = [chain]
            if record and (device.hop or k == device.carriers[0]):
                stem = record / (f"carrier{k}" if device.hop else f"radio{number}")
                takers.append(RecordingSink(stem, device.sample_rate_hz, tuning_hz, plan.antennas))
            for taker in takers:
                for antenna, port in enumerate(ports[k]):
                    feed.connect(port, (taker, antenna))
            feed.estimates[k], feed.statuses[k] = chain, chain._status
    share_time(opened)
    return feed


def _carrier_ports(feed: Feed, device: Device, radio: Any) -> dict[int, list[Any]]:
    plan, antennas = feed.plan, range(feed.plan.antennas)
    if not device.hop:
        return {k: [(radio, antenna) for antenna in antennas] for k in device.carriers}
    hops = hopper(
        plan,
        rate_hz=device.sample_rate_hz,
        offset_hz=device.offset_hz,
        settle_s=device.settling_s,
        timed=device.timed_hops,
    )
    for antenna in antennas:
        feed.connect((radio, antenna), (hops, antenna))
    feed.graph.msg_connect((hops, "command"), (radio, COMMAND_PORTS[device.interface]))
    feed.lags_s, feed.hop_drops = device.schedule(plan).lags_s, lambda: hops._clock.drops
    feed.timeout_s += 2 * device.schedule(plan).cycle_s
    return {
        k: [(hops, k * plan.antennas + antenna) for antenna in antennas] for k in device.carriers
    }


class _Watcher(Block):
    """Keeps a remote carrier's status from its tags."""

    def __init__(self, plan: Band, carrier: int) -> None:
        super().__init__(f"Carrier {carrier}", [items.estimate(plan, plan.carriers[carrier])], [])
        self.status = CarrierStatus()

    def process(self, inputs: list[Array]) -> None:
        self.status.note(self.records_on(0, len(inputs[0]), tags.FRAME, FRAME_INFO))
        self.consume(0, len(inputs[0]))


def _key(plan: Band, carrier: int) -> str:
    """Items of another size would end GNU Radio's receiving thread, so the topic names it."""
    return f"multiband {items.estimate(plan, plan.carriers[carrier]).itemsize};"


def _subscribe(feed: Feed, device: Device) -> None:
    for k in device.carriers:
        size = items.estimate(feed.plan, feed.plan.carriers[k]).itemsize
        watcher = _Watcher(feed.plan, k)
        try:
            source = zeromq.sub_source(
                size, 1, device.address(k), 100, True, _HIGH_WATER_MARK, _key(feed.plan, k)
            )
        except RuntimeError as error:
            raise MultibandError(f"cannot connect to {device.address(k)}: {error}") from None
        source.set_min_output_buffer(buffer_items(size))
        feed.connect(source, watcher)
        feed.estimates[k], feed.statuses[k] = source, watcher.status


def publish(feed: Feed, host: str, port: int) -> None:
    """Offer carrier k's estimates on `port` + k."""
    for k, source in feed.estimates.items():
        size = items.estimate(feed.plan, feed.plan.carriers[k]).itemsize
        address = f"tcp://{host}:{port + k}"
        try:
            sink = zeromq.pub_sink(
                size, 1, address, 100, True, _HIGH_WATER_MARK, _key(feed.plan, k)
            )
        except RuntimeError as error:
            raise MultibandError(f"cannot listen on {address}: {error}") from None
        feed.connect(source, sink)
