"""Channel Simulator."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import require_integer
from ..core.plan import Plan
from ..core.records import snapshot_dtype
from ..io.plans import PlanLike, load_plan
from ..sim.channel import Channel, PathList
from ..sim.link import Link
from ..sim.radios import Impairments
from .runtime import items, tags
from .runtime.base import SAMPLE, Block, Hierarchy


class channel_simulator(Hierarchy):
    """All carriers through one physical channel, and each through a radio of its own.

    Input k is carrier k, from the start of a frame. Output k × antennas + a is its antenna a.
    With `truth`, one more output gives the true wideband response at each frame's pilot.
    The receivers miss the first `start_s` seconds. `impairments` are those that
    docs/simulator.md lists, such as `snr_db`, `coherence` and `cfo_hz`.
    """

    def __init__(
        self,
        plan: PlanLike,
        channel: str | PathList = "tdl-c",
        *,
        delay_spread_s: float = 100e-9,
        doppler_hz: float = 0.0,
        start_s: float = 0.0,
        seed: int = 0,
        truth: bool = False,
        **impairments: Any,
    ) -> None:
        plan, errors = load_plan(plan), Impairments(**impairments)
        physical = Channel.make(channel, delay_spread_s, doppler_hz, seed)
        outputs = [SAMPLE] * (len(plan) * plan.antennas) + [items.response(plan)] * truth
        super().__init__("Channel Simulator", [SAMPLE] * len(plan), outputs)
        for k, carrier in enumerate(plan.carriers):
            missed = require_integer(
                "the start, in samples", round(start_s * carrier.sample_rate_hz), 0
            )
            link = _link(Link(plan, k, physical, errors, seed), plan.antennas, missed)
            self.link((self, k), link)
            for antenna in range(plan.antennas):
                self.link((link, antenna), (self, k * plan.antennas + antenna))
        if truth:
            self.link((self, 0), _truth(plan, physical, start_s), (self, len(outputs) - 1))


class _link(Block):
    takes_turns = False

    def __init__(self, link: Link, antennas: int, missed: int) -> None:
        super().__init__("Channel Simulator", [SAMPLE], [SAMPLE] * antennas)
        self._link, self._missed = link, missed
        self.set_relative_rate(1, 1 << 15)  # GNU Radio sizes the input's buffer by this

    def process(self, inputs: list[Array]) -> None:
        received = self._link.push(inputs[0])
        self.consume(0, len(inputs[0]))
        for port, samples in enumerate(received):
            self.emit(samples[self._missed :], port=port)
        self._missed = max(self._missed - received.shape[1], 0)


class _truth(Block):
    def __init__(self, plan: Plan, channel: Channel, start_s: float) -> None:
        super().__init__("Channel Simulator", [SAMPLE], [items.response(plan)])
        self._plan, self._channel, self._start_s = plan, channel, start_s
        self._samples = 0

    def process(self, inputs: list[Array]) -> None:
        plan, carrier = self._plan, self._plan.carriers[0]
        first = self._samples // carrier.frame_samples
        self._samples += len(inputs[0])
        self.consume(0, len(inputs[0]))
        time_s = np.arange(first, self._samples // carrier.frame_samples) * plan.frame_s
        if len(time_s):
            info = np.zeros(len(time_s), snapshot_dtype(len(plan)))
            info["time_s"], info["present"] = time_s - self._start_s, 1
            truth = self._channel.response(plan, time_s + carrier.pilot_s)
            self.emit(truth, {tags.SNAPSHOT: info})
