"""A long run with random faults, through the Receiver as it is set up for live radios."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pmt
from gnuradio import gr, multiband
from gnuradio.multiband import Response
from gnuradio.multiband.blocks.response_sink import ResponseConsumer
from gnuradio.multiband.blocks.runtime import tags
from gnuradio.multiband.blocks.runtime.base import SAMPLE, Block
from gnuradio.multiband.core.arrays import Array
from gnuradio.multiband.core.scoring import score
from gnuradio.multiband.signals.sounding.ofdm import sounding_frame
from gnuradio.multiband.sim.channel import Channel
from gnuradio.multiband.sim.link import Link
from gnuradio.multiband.sim.radios import Impairments
from timing import resident_megabytes

_PLAN = multiband.load_plan("nr-4x10")
_CHANNEL = Channel.make([(20e-9, 1), (75e-9, 0.7j), (160e-9, -0.5), (290e-9, 0.3)])
_FRAMES, _LOOP_FRAMES, _STEP_FRAMES = 100_000, 64, 8
_LENGTH, _RATE_HZ = _PLAN.carriers[0].frame_samples, _PLAN.carriers[0].sample_rate_hz
_FAULTS = ("cut", "overflow", "overflow without time", "garbage time", "NaN", "silence", "restart")


class _FaultyRadios(Block):
    """All four, so that a restarted sender can strike them together."""

    def __init__(self) -> None:
        super().__init__("Faulty radios", [], [SAMPLE] * len(_PLAN))
        sent = np.tile(sounding_frame(_PLAN.carriers[0]), _LOOP_FRAMES + 2)
        heard = [Link(_PLAN, k, _CHANNEL, Impairments(20), 0).push(sent)[0] for k in range(4)]
        self._loops = [np.tile(each[_LENGTH:][: _LOOP_FRAMES * _LENGTH], 2) for each in heard]
        self._rng, self._position, self._sender = np.random.default_rng(0), 0, 0
        self.faults: Counter[str] = Counter()

    def process(self, inputs: list[Array]) -> None:
        rng, size = self._rng, _STEP_FRAMES * _LENGTH
        fault = rng.choice(_FAULTS) if self._position and rng.random() < 0.04 else None
        victim, at = rng.integers(4), int(rng.integers(size // 2))
        length = int(np.exp(rng.uniform(0, np.log(size // 2))))
        for k, loop in enumerate(self._loops):
            first = (self._position + self._sender) % (len(loop) // 2)
            before, after = loop[first : first + at], loop[first + at : first + size]
            labels = {tags.RX_TIME: [tags.time_value((0, 0.0))]} if not self._position else None
            self.emit(before, labels, k)
            labels = None
            if fault == "restart":
                after = loop[first + at + length : first + size + length]
            elif fault in ("NaN", "silence") and k == victim:
                after = after.copy()
                after[:length] = np.nan if fault == "NaN" else 0
            elif fault and k == victim:
                after = after[length:]
                seconds, fraction = divmod((self._position + at + length) / _RATE_HZ, 1)
                labels = {
                    "cut": None,
                    "overflow": {tags.RX_TIME: [tags.time_value((int(seconds), fraction))]},
                    "overflow without time": {tags.RX_RATE: [pmt.from_double(_RATE_HZ)]},
                    "garbage time": {
                        tags.RX_TIME: [tags.time_value((int(rng.integers(1 << 62)), 0.5))]
                    },
                }[fault]
            self.emit(after, labels, k)
        self._position += size
        self._sender += length * (fault == "restart")
        self.faults.update([str(fault)] if fault else [])
        if self._position >= _FRAMES * _LENGTH:
            self.end()


class _Judge(ResponseConsumer):
    def __init__(self) -> None:
        super().__init__("Judge", _PLAN, variance=False)
        self._truth = _CHANNEL.response(_PLAN, np.zeros(1))
        self.count = self.flagged = self.wrong = self.run = self.longest_run = 0

    def take(self, response: Response, info: Array) -> None:
        # Every seventh tone is enough to score by.
        h, gaps = response.h[..., ::7], ~response.measured[::7]
        errors = score(
            response.freq_hz[::7],
            h,
            np.broadcast_to(self._truth[..., ::7], h.shape),
            gaps,
            None,
            True,
        )
        self.wrong += np.count_nonzero((errors.nmse_db > -20) & (response.flags == 0))
        self.count += len(response)
        self.flagged += np.count_nonzero(response.flags)
        for flags in response.flags:
            self.run = self.run + 1 if flags else 0
            self.longest_run = max(self.longest_run, self.run)


def soak() -> Iterator[str]:
    """100,000 frames of nr-4x10 with random cuts, overflows, bad times, NaN and restarts"""
    graph, radios, judge = gr.top_block(), _FaultyRadios(), _Judge()
    chain = multiband.receiver(_PLAN, timeout_s=1)
    for k in range(len(_PLAN)):
        graph.connect((radios, k), (chain, k))
    graph.connect(chain, judge)
    memory, start = {}, time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "carrier .* time")
        multiband.run(graph, lambda: memory.update({judge.count // 10000: resident_megabytes()}))
    yield f"ended by itself after {time.perf_counter() - start:.0f} s"
    yield f"{radios.faults.total()} faults: " + ", ".join(
        f"{n} {name}" for name, n in radios.faults.items()
    )
    yield f"{judge.count} estimates, {judge.flagged} flagged, at most {judge.longest_run} in a row"
    yield f"{judge.wrong} were worse than −20 dB and not flagged"
    yield "MB after each 10,000 frames: " + " ".join(f"{each:.0f}" for each in memory.values())
