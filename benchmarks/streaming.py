"""Flowgraphs. Samples loop from files in memory, so the sources cost ours and the peer alike."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, digital, fft, gr, multiband
from gnuradio.multiband import Carrier, Plan
from gnuradio.multiband.signals.sounding.ofdm import sounding_frame
from gnuradio.multiband.sim.channel import Channel
from gnuradio.multiband.sim.link import Link
from gnuradio.multiband.sim.radios import Impairments
from timing import in_own_process, resident_megabytes, seconds

_PLAN = multiband.load_plan("nr-4x10")
_BUFFER_SAMPLES = 1 << 19


@contextmanager
def recorded(plan: Plan, loop_frames: int = 64) -> Iterator[list[Path]]:
    """TDL-C at 100 ns and 20 dB, fading, with a new phase on each carrier in every frame."""
    channel, paths = Channel.make("tdl-c", doppler_hz=30, seed=1), []
    with tempfile.TemporaryDirectory() as folder:
        for k, carrier in enumerate(plan.carriers):
            sent = np.tile(sounding_frame(carrier), loop_frames + 2)
            heard = Link(plan, k, channel, Impairments(20), 1).push(sent)
            for samples in heard[:, carrier.frame_samples :][
                :, : loop_frames * carrier.frame_samples
            ]:
                paths.append(Path(folder) / str(len(paths)))
                samples.tofile(paths[-1])
        yield paths


def play(graph: Any, path: Path, samples: int, buffer: int = _BUFFER_SAMPLES) -> Any:
    source, head = blocks.file_source(8, str(path), True), blocks.head(8, samples)
    for block in (source, head):
        block.set_min_output_buffer(0, buffer)
    graph.connect(source, head)
    return head


def _receive(
    plan: Plan, paths: list[Path], frames: int, **options: Any
) -> tuple[float, float, list[float]]:
    """The speed as a multiple of real time, overall and in the last half, and memory on the way."""
    graph, chain = gr.top_block(), multiband.receiver(plan, **options)
    length = plan.carriers[0].frame_samples
    for port, path in enumerate(paths):
        source = play(graph, path, frames * length, _BUFFER_SAMPLES * 4 // max(len(paths), 4))
        graph.connect(source, (chain, port))
    values = plan.antennas * len(plan.freq_hz)
    sinks = [
        blocks.null_sink(size) for size in (8 * values, 4 * values, 1)[: 2 + ("data" in options)]
    ]
    for port, sink in enumerate(sinks):
        graph.connect((chain, port), sink)
    log: list[tuple[float, int, float]] = []
    start = time.perf_counter()
    multiband.run(
        graph,
        lambda: log.append(
            (time.perf_counter(), source.nitems_written(0) // length, resident_megabytes())
        ),
    )
    end, count = time.perf_counter(), sinks[0].nitems_read(0)
    assert count > 0.98 * frames, f"only {count} of {frames} frames gave an estimate"
    # The second half counts from when its samples go in, so that no backlog can flatter it.
    then, done, _ = max((each for each in log if each[1] <= frames / 2), default=(start, 0, 0))
    overall, late = count / (end - start), (frames - done) / (end - then)
    return overall * plan.frame_s, late * plan.frame_s, [megabytes for *_, megabytes in log]


def _fft_alone(paths: list[Path], frames: int) -> float:
    graph, size = gr.top_block(), _PLAN.carriers[0].fft_size
    for path in paths:
        stages = [blocks.stream_to_vector(8, size), fft.fft_vcc(size, True, [], False, 1)]
        for stage in stages:
            stage.set_min_output_buffer(0, _BUFFER_SAMPLES // size)
        source = play(graph, path, frames * _PLAN.carriers[0].frame_samples)
        graph.connect(source, *stages, blocks.null_sink(8 * size))
    return frames * _PLAN.frame_s / seconds(graph.run)


def real_time() -> Iterator[str]:
    """nr-4x10 from samples to wideband response, in turn with the in-tree FFT alone"""
    frames, runs = 60000, []
    with recorded(_PLAN, 256) as paths:
        peers = [_fft_alone(paths, frames // 2)]
        for _ in range(3):
            runs.append(in_own_process(_receive, _PLAN, paths, frames))
            peers.append(_fft_alone(paths, frames // 2))
    around = np.convolve(peers, [0.5, 0.5], "valid")
    yield f"the FFT alone: {summary(peers)} × real time"
    for column, part in enumerate(("60 s, from the first sample", "its second half")):
        speeds = np.array([run[column] for run in runs])
        yield f"{part}: {summary(speeds)} × real time, {summary(speeds / around)} × the FFT"
    yield f"memory: at most {max(max(run[2]) for run in runs):.0f} MB"


def summary(values: Any) -> str:
    return f"{np.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def frame_sync() -> Iterator[str]:
    """Frame Sync on one carrier, against the in-tree Schmidl-Cox block"""

    def rate(block: Any, sizes: list[int], samples: int) -> float:
        graph = gr.top_block()
        graph.connect(play(graph, path, samples), block)
        for port, size in enumerate(sizes):
            graph.connect((block, port), blocks.null_sink(size))
        return samples / seconds(lambda: multiband.run(graph)) / 1e6

    with recorded(_PLAN) as (path, *_):
        ours = rate(multiband.frame_sync(_PLAN), [8 * 1024], 1_000_000_000)
        peer = rate(digital.ofdm_sync_sc_cfb(1024, 72), [4, 1], 20_000_000)
    yield f"{ours:.0f} MS/s, against {peer:.1f} MS/s: {ours / peer:.0f} ×"


def options() -> Iterator[str]:
    """what the options cost, over the first 20 s of signal, learning included"""

    def narrow(count: int) -> Plan:
        return Plan(tuple(Carrier(3e9 + k * 1.5e6, 15e3, 128, 72) for k in range(count)))

    for name, plan, chosen in (
        ("nr-4x10", _PLAN, {}),
        ("free", _PLAN, {"coherence": "free"}),
        ("data path", _PLAN, {"data": True}),
        ("8 antennas", replace(_PLAN, antennas=8), {}),
        ("16 carriers of 1.92 MS/s", narrow(16), {}),
        ("64 carriers of 1.92 MS/s", narrow(64), {}),
    ):
        with recorded(plan, 256 // plan.antennas) as paths:
            overall, _, memory = in_own_process(_receive, plan, paths, 20000, **chosen)
        yield f"{name}: {overall:.2g} × real time, {max(memory):.0f} MB"


class _Stamp(gr.sync_block):
    """Notes when each count of items has passed."""

    def __init__(self, dtype: Any) -> None:
        gr.sync_block.__init__(self, "stamp", [dtype], [])
        self.log: list[tuple[int, float]] = []

    def work(self, inputs: list[Any], outputs: list[Any]) -> int:
        self.log.append((self.nitems_read(0) + len(inputs[0]), time.perf_counter()))
        return len(inputs[0])

    def times(self, counts: Any) -> Any:
        passed, when = np.array(self.log).T
        return when[np.searchsorted(passed, counts)]


def latency() -> Iterator[str]:
    """from a frame's last sample to its estimate, with samples arriving in real time"""
    frames, length = 25000, _PLAN.carriers[0].frame_samples
    with recorded(_PLAN, 256) as paths:
        graph, chain = gr.top_block(), multiband.receiver(_PLAN)
        arrivals, results = _Stamp(np.complex64), _Stamp((np.complex64, len(_PLAN.freq_hz)))
        for port, path in enumerate(paths):
            paced = blocks.throttle(8, _PLAN.carriers[0].sample_rate_hz)
            paced.set_max_noutput_items(length)
            graph.connect(play(graph, path, frames * length), paced, (chain, port))
        graph.connect(paced, arrivals)
        graph.connect(chain, results)
        log: list[tuple[float, float]] = []
        multiband.run(graph, lambda: log.append((time.perf_counter(), time.process_time())))
    counts = np.arange(1, frames - 2)
    delay_ms = 1e3 * (results.times(counts) - arrivals.times(counts * length))
    median, tail = np.quantile(delay_ms[20000:], [0.5, 0.99])
    yield f"while it learns: at most {delay_ms.max():.0f} ms"
    yield f"after 20 s: median {median:.1f} ms, 99% within {tail:.0f} ms"
    wall_s, busy_s = np.subtract(log[-1], log[-40])
    yield f"the whole flowgraph then keeps {busy_s / wall_s:.2f} cores busy"
