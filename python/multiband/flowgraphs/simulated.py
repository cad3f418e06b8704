"""The whole chain on the simulator, with the truth kept for scoring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.carrier_aligner import carrier_aligner
from ..blocks.carrier_receiver import carrier_receiver
from ..blocks.channel_simulator import channel_simulator
from ..blocks.gap_interpolator import gap_interpolator
from ..blocks.phase_stitcher import phase_stitcher
from ..blocks.response_sink import response_sink
from ..blocks.runtime.supervision import run
from ..blocks.transmitter import transmitter
from ..core.arrays import Array
from ..core.errors import MultibandError
from ..core.plan import Plan
from ..core.response import Response
from .sounder import SnapshotCollector


@dataclass(frozen=True)
class Simulation:
    """The same snapshots in each field: those with every carrier, and no fault before stitching."""

    estimate: Response
    truth: Array
    tones: Array  # the LS estimates, before stitching


def simulate(
    plan: Plan, frames: int, coherence: str, progress: Callable[[int, int], None], **channel: Any
) -> Simulation:
    graph, source = gr.top_block(), transmitter(plan, frames=frames)
    simulator = channel_simulator(plan, coherence=coherence, truth=True, **channel)
    aligner = carrier_aligner(plan, coherence=coherence)
    collector = SnapshotCollector(plan, frames + 1)
    chains = [carrier_receiver(plan, k) for k in range(len(plan))]
    for k, chain in enumerate(chains):
        graph.connect((source, k), (simulator, k))
        for antenna in range(plan.antennas):
            graph.connect((simulator, k * plan.antennas + antenna), (chain, antenna))
        graph.connect(chain, (aligner, k))
    interpolator, estimates = gap_interpolator(plan), response_sink(plan)
    truths = response_sink(plan, variance=False)
    graph.connect(aligner, collector)
    graph.connect(aligner, phase_stitcher(plan, coherence=coherence), interpolator, estimates)
    graph.connect((interpolator, 1), (estimates, 1))
    graph.connect((simulator, len(plan) * plan.antennas), truths)
    run(graph, lambda: progress(estimates.nitems_read(0), frames))
    if not collector.tones:
        raise MultibandError(
            "no frame was found on every carrier: raise the SNR, or the number of frames"
        )

    def at_collected_times(response: Response) -> Response:
        assert response.time_s is not None
        index = np.interp(collector.time_s, response.time_s, np.arange(len(response)))
        return response[np.rint(index).astype(int)]

    return Simulation(
        at_collected_times(estimates.response()),
        at_collected_times(truths.response()).h,
        np.stack(collector.tones),
    )
