"""The measured tones of responses, roughly stitched. Filled gaps are left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import DB_PER_NEPER, Array
from ..core.band import uniform_grid
from ..core.coherence import Coherence
from ..core.errors import MultibandError
from ..core.response import Response
from ..kriging.layout import Layout, finest_spacing
from ..stitching.carriers import gather
from ..stitching.files import stitch_with
from ..stitching.settings import Settings


@dataclass(frozen=True)
class Measurements:
    freq_hz: Array  # [tone]
    carrier: Array  # [tone], ascending
    tones: Array  # [snapshot, antenna, tone]
    present: Array  # [snapshot, carrier]
    noise: Array | None  # [snapshot, carrier], for tones that have been smoothed
    coherence: Coherence
    absolute: bool

    @property
    def center_hz(self) -> float:
        return float(self.freq_hz.min() + self.freq_hz.max()) / 2

    def layout(self, held: Array) -> Layout:
        freqs = [self.freq_hz[self.carrier == k] for k in np.flatnonzero(held)]
        ends_hz = min(f[0] for f in freqs), max(f[-1] for f in freqs)
        return Layout(freqs, uniform_grid(*ends_hz, min(map(finest_spacing, freqs))))


def measurements_of(responses: Sequence[Response], name: str | None) -> Measurements:
    if not responses:
        raise MultibandError("there are no responses to find paths in")
    whole = responses[0]
    if name is None:
        name = "retuned" if len(responses) > 1 else whole.coherence or "coherent"
    coherence = Coherence.of(name)
    if len(responses) == 1:
        return _of_wideband(whole, coherence)
    layout, tones, present = gather(responses)
    if coherence.phases:
        found = stitch_with(responses, Settings(name))[0]
        offsets = np.array([found.phase_rad, found.delay_s, found.gain_db], float).swapaxes(0, 1)
        tones = layout.corrected(tones, np.nan_to_num(offsets) * [[1], [1], [1 / DB_PER_NEPER]])
    carrier = np.repeat(np.arange(len(layout)), layout.sizes)
    freq_hz = np.concatenate(layout.carrier_freq_hz)
    return Measurements(freq_hz, carrier, tones, present, None, coherence, not coherence.delays)


def _of_wideband(whole: Response, coherence: Coherence) -> Measurements:
    usable = whole.usable & np.isfinite(whole.h).any(axis=(0, 1))
    if not usable.any():
        raise MultibandError(f"{whole.name} has no valid, finite tones")
    freq_hz, tones = whole.freq_hz[usable], whole.h[..., usable]
    present: Array = np.ones((len(whole), 1), bool)
    carrier, noise = np.zeros(len(freq_hz), int), None
    if whole.carrier_edges_hz is not None and whole.present is not None:
        if whole.carrier_edges_hz.shape != (whole.present.shape[1], 2):
            raise MultibandError(f"{whole.name}: carrier_edges_hz does not match present")
        low_hz, high_hz = whole.carrier_edges_hz.T
        # Where carriers overlap, a tone counts once, for the carrier that it is deepest in.
        carrier = np.minimum(freq_hz[:, None] - low_hz, high_hz - freq_hz[:, None]).argmax(axis=1)
        order = np.argsort(carrier, kind="stable")
        freq_hz, tones, carrier = freq_hz[order], tones[..., order], carrier[order]
        present = whole.present & (np.bincount(carrier, minlength=len(low_hz)) > 0)
        noise = whole.noise_variance
    sound = np.asarray(np.isfinite(tones).all(axis=(1, 2)) & tones.any(axis=(1, 2)))
    absolute = whole.absolute_delay is None or bool(whole.absolute_delay.all())
    absolute &= not coherence.delays
    return Measurements(
        freq_hz, carrier, tones, present & sound[:, None], noise, coherence, absolute
    )
