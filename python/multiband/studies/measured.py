"""Measured wideband channels, cut into carriers, with the measurement itself as the truth."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..io.responses import read_response
from ..sim.snapshots import cut_carriers, measure
from ..stitching.carriers import layout_of
from ..stitching.files import stitch_with
from ..stitching.settings import Settings
from .judging import judged, verdict
from .study import Effort, Job, Samples, Study, generator

PHASES, PACKETS = "random phases", "each from another packet"
# How many snapshots in a row are packets of one still link. The UWB frames are not cut so.
SETS = {"wifi_ubilocate_80mhz": 10, "wifi_intel_he160": 26, "uwb_dw1000_apartment": 0}


def cut_set(path: Path, carriers: str, seed: int) -> Samples:
    truth, clean = cut_carriers(read_response(path))
    if mixed := carriers == PACKETS:
        packets = SETS[path.stem]
        link, packet = np.divmod(np.arange(len(truth)), packets)
        clean = [
            replace(carrier, h=carrier.h[link * packets + (packet + k) % packets])
            for k, carrier in enumerate(clean)
        ]
    settings = Settings("free" if mixed else "retuned")
    found = stitch_with(measure(clean, generator(seed)), settings, diagnose=False)[0]
    return {(path.stem, carriers): judged(found, truth, layout_of(clean).in_gap, mixed)}


def _jobs(effort: Effort) -> Iterator[Job]:
    for name, packets in SETS.items():
        for carriers in (PHASES, PACKETS)[: 1 + bool(packets)]:
            yield partial(cut_set, effort.file("channels", f"{name}.npz"), carriers, effort.seed)


STUDIES = {
    "measured": Study(
        "measured Wi-Fi and UWB channels", ("set", "carriers"), _jobs, verdict, needs_data=True
    )
}
