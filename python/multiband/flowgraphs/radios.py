"""Opening radios through gr-soapy and gr-uhd."""

import time
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..core.errors import MultibandError
from ..io.devices import Device

COMMAND_PORTS = {"soapy": "cmd", "uhd": "command"}

_START_DELAY_S = 1.0


def open_radio(device: Device, transmit: bool = False) -> Any:
    """A source, or a sink on the first channel, set up but not yet streaming."""
    try:
        module = import_module(f"gnuradio.{device.interface}")
    except ImportError:
        raise MultibandError(f"this GNU Radio was built without gr-{device.interface}") from None
    channels = device.channels[:1] if transmit else device.channels
    try:
        opener = _open_soapy if device.interface == "soapy" else _open_uhd
        radio, rate_hz = opener(module, device, channels, transmit)
    except (RuntimeError, ValueError, LookupError) as error:
        raise MultibandError(f"cannot set up {device.device}: {error}") from None
    if abs(rate_hz / device.sample_rate_hz - 1) > 1e-6:
        raise MultibandError(
            f"{device.device} runs at {rate_hz:.10g} S/s, not {device.sample_rate_hz:.10g}: "
            "give a sample_rate_hz that it supports"
        )
    return radio


def retune(device: Device, radio: Any) -> Any:
    """An open radio that is not streaming, moved to the device's centre."""
    for channel in range(len(device.channels)):
        try:
            if device.interface == "soapy":
                radio.set_frequency(channel, device.center_hz)
            else:
                radio.set_center_freq(device.center_hz, channel)
        except (RuntimeError, ValueError) as error:
            raise MultibandError(f"cannot tune {device.device}: {error}") from None
    return radio


def _open_soapy(
    soapy: Any, device: Device, channels: Sequence[int], transmit: bool
) -> tuple[Any, float]:
    radio = (soapy.sink if transmit else soapy.source)(
        device.device, "fc32", len(channels), "", "", [""], [""]
    )
    if device.clock_source:
        radio.set_clock_source(device.clock_source)
    if device.time_source:
        radio.set_time_source(device.time_source)
    for channel in range(len(channels)):
        radio.set_sample_rate(channel, device.sample_rate_hz)
        radio.set_frequency(channel, device.center_hz)
        if device.bandwidth_hz is not None:
            radio.set_bandwidth(channel, device.bandwidth_hz)
        if device.antenna:
            radio.set_antenna(channel, device.antenna)
        # Automatic gain would change within frames.
        if not transmit and radio.has_gain_mode(channel):
            radio.set_gain_mode(channel, False)
        if device.gain_db is not None:
            radio.set_gain(channel, device.gain_db)
    return radio, radio.get_sample_rate(0)


def _open_uhd(
    uhd: Any, device: Device, channels: Sequence[int], transmit: bool
) -> tuple[Any, float]:
    stream = uhd.stream_args(cpu_format="fc32", channels=list(channels))
    radio = (
        uhd.usrp_sink(device.device, stream, "")
        if transmit
        else uhd.usrp_source(device.device, stream)
    )
    for board in range(radio.get_num_mboards()):
        if device.clock_source:
            radio.set_clock_source(device.clock_source, board)
        if device.time_source:
            radio.set_time_source(device.time_source, board)
    radio.set_samp_rate(device.sample_rate_hz)
    for channel in range(len(channels)):
        radio.set_center_freq(device.center_hz, channel)
        if device.bandwidth_hz is not None:
            radio.set_bandwidth(device.bandwidth_hz, channel)
        if device.antenna:
            radio.set_antenna(device.antenna, channel)
        if device.gain_db is not None:
            radio.set_gain(device.gain_db, channel)
    return radio, radio.get_samp_rate()


def share_time(opened: Sequence[tuple[Device, Any]]) -> None:
    """Zero the clocks of the USRPs that have a PPS on one edge, and start them together.

    gr-soapy has no timed start, so its radios are aligned by their pilots.
    """
    radios = [
        (device, radio)
        for device, radio in opened
        if device.interface == "uhd" and device.time_source not in ("", "internal")
    ]
    if not radios:
        return
    time_spec = import_module("gnuradio.uhd").time_spec
    device, first = radios[0]
    last_edge, deadline = first.get_time_last_pps().get_real_secs(), time.monotonic() + 2
    while first.get_time_last_pps().get_real_secs() == last_edge:
        if time.monotonic() > deadline:
            raise MultibandError(f"{device.device} sees no pulse on its {device.time_source} input")
        time.sleep(0.02)
    for _, radio in radios:
        radio.set_time_next_pps(time_spec(0.0))
    time.sleep(1.1)
    for _, radio in radios:
        radio.set_start_time(time_spec(1 + _START_DELAY_S))
