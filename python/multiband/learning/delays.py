"""Delays that are taken out of stored snapshots before anything is learned from them.

Radios that share no clock can be microseconds apart, and a packet receiver starts each snapshot
at a slightly different time. Left in, either would smear the learned profile.
"""

import numpy as np

from ..core.arrays import Array, power, spread_out
from ..core.coherence import Coherence
from ..kriging.layout import Layout
from ..kriging.offsets import DELAY, PHASE
from ..kriging.subspace import Subspace
from .repeats import match_snapshots, shows_jitter
from .window import NOISE_FLOOR, delay_cells, delay_spectrum, find_window


def delay_offsets(layout: Layout, own_s: Array, common_s: Array) -> Array:
    """Offsets for a delay of each carrier [snapshot, carrier] and of the channel [snapshot]."""
    values = np.zeros((len(common_s), 3, len(layout)))
    values[:, DELAY] = own_s + common_s[:, None]
    values[:, PHASE] = -2 * np.pi * np.outer(common_s, layout.middle_hz - layout.center_hz)
    return values


def without_delay(layout: Layout, tones: Array, common_s: Array) -> Array:
    """`tones` with a delay [snapshot] of the whole channel taken out."""
    if not common_s.any():
        return tones
    return layout.corrected(tones, delay_offsets(layout, np.zeros(1), common_s))


def coarse_delays(
    layout: Layout, tones: Array, present: Array, coherence: Coherence
) -> tuple[Array, Array]:
    """Each carrier's own delay and the common one, where they are far beyond the delay spread."""
    cell_s, count = delay_cells(layout)
    centre, spread = np.full((2, *present.shape), np.nan)
    for k, part in enumerate(layout.slices):
        for rows in np.array_split(np.flatnonzero(present[:, k]), 1 + len(tones) // 256):
            spectrum = delay_spectrum(layout, k, tones[rows][..., part]).sum(axis=1)
            floor = np.maximum(12 * np.median(spectrum, axis=1), spectrum.max(axis=1) / 30)
            floor = np.minimum(floor, spectrum.max(axis=1) / 2)
            weights = np.maximum(spectrum - floor[:, None], 0).astype(float)
            peak = spectrum.argmax(axis=1)
            away = _wrap(np.arange(count) - peak[:, None], count)
            mean = np.average(away, axis=1, weights=weights) if len(rows) else peak
            centre[rows, k] = peak + mean
            squares = (weights * (away - mean[:, None]) ** 2).sum(axis=1)
            spread[rows, k] = np.sqrt(squares / weights.sum(axis=1))
    centre = _wrap(centre - centre[present][0], count)
    centre = np.where(present, centre - np.nanmedian(centre), np.nan)
    clear = 1 + 3 * np.nanquantile(spread, 0.75)

    def if_clear(cells: Array) -> Array:
        cells = np.nan_to_num(cells)
        return cells * cell_s * (np.quantile(np.abs(cells), 0.9) > clear)

    common = np.nanmedian(centre, axis=1)
    own = centre - common[:, None]
    if coherence.constant:
        seen = present.any(axis=0)
        own[:, seen] = np.nanmedian(own[:, seen], axis=0)
    return if_clear(own) * coherence.delays, if_clear(common)


def timing_jitter(layout: Layout, tones: Array, present: Array) -> Array:
    """Each snapshot's common delay, if that is what tells similar snapshots apart."""
    jitter_s = np.zeros(len(tones))
    whole = present.all(axis=1)
    if whole.sum() < 3:
        return jitter_s
    # One antenna alone, because some cards turn the antennas' phases from packet to packet.
    strongest = int(power(spread_out(tones, 16)).sum(axis=(0, 2)).argmax())
    tones = tones[whole, strongest : strongest + 1]
    subspace = Subspace(layout, find_window(layout, tones))
    z, left = subspace.project(tones)
    noise = left.mean(axis=0) + NOISE_FLOOR * np.abs(z).max() ** 2
    noise /= np.maximum(subspace.spare, 1)
    if shows_jitter(subspace, z, noise):
        jitter_s[whole] = match_snapshots(subspace, z, noise, True, "common")[0][:, DELAY, 0]
    return jitter_s


def _wrap(cells: Array, count: int) -> Array:
    return np.asarray((cells + count / 2) % count - count / 2)
