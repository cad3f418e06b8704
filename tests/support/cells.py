"""Simulated LTE cells for tests, and what radios record of them."""

from functools import lru_cache

import numpy as np
from gnuradio.multiband.core.scoring import score
from gnuradio.multiband.sim.channel import Channel
from gnuradio.multiband.sim.listening import Listener, Mast, on_air
from gnuradio.multiband.sim.lte_cell import SimulatedCell
from signals import response_of, write_sigmf

CENTER_HZ = 1815.3e6
# From each port.
PATHS = (
    ((100e-9, 0.8), (350e-9, 0.5j), (700e-9, -0.3)),
    ((150e-9, 0.7j), (500e-9, 0.6)),
    ((50e-9, -0.9), (900e-9, 0.4)),
    ((200e-9, 0.6), (300e-9, 0.6j)),
)


def mast(cell_id=301, blocks=25, gain_db=0.0, late_s=3.1e-3, **cell):
    cell = SimulatedCell(cell_id, blocks, **cell)
    return Mast(cell, [Channel.make(paths) for paths in PATHS[: cell.ports]], gain_db, late_s)


def air_of(*masts, frames=6, center_hz=CENTER_HZ, antennas=1):
    return on_air(masts, center_hz, frames, np.random.default_rng(0), antennas)


@lru_cache
def usual_air():
    return air_of(mast())


def heard(air, offset_hz=0.0, snr_db=20, seed=0, **radio):
    """The radio, and its samples [antenna, sample]."""
    radio = Listener(CENTER_HZ + offset_hz, **radio)
    return radio, air.record(radio, np.random.default_rng(seed), snr_db)


def record(stem, air, offset_hz=0.0, change=lambda x: x, stated_hz=None, **options):
    radio, samples = heard(air, offset_hz, **options)
    center_hz = stated_hz or radio.center_hz
    return write_sigmf(stem, change(samples.T), radio.rate_hz, center_hz, num_channels=len(samples))


def against_truth(found, port=0):
    """Of the unflagged snapshots, over all tones."""
    found = found[found.flags == 0]
    truth = np.broadcast_to(response_of(PATHS[port], found.freq_hz - CENTER_HZ), found.h.shape)
    return score(found.freq_hz, found.h, truth, found.freq_hz > 0, found.variance, True)
