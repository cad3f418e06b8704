"""Finding the frame and the frequency offset in samples that start anywhere.

The cyclic prefixes give the symbol timing and the fractional CFO. The pilot is then sought in
each symbol of one frame, at each whole number of subcarriers. A CAZAC pilot matches at several
of those, each with another delay, and only the true delay agrees with the prefixes.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...carrier.spurs import Spurs
from ...core.arrays import Array, energy, power, ramp
from ...core.plan import Carrier
from .probe import Probe

# Noise passes this in fewer than one attempt in a million.
_EVIDENCE_NEEDED = 25.0


@dataclass(frozen=True)
class Acquired:
    start: float  # of a frame, at the channel's mean delay, in samples; it may be negative
    cfo: float  # in cycles a sample
    mirrored: bool = False  # the pilot is there, but conjugated


class Acquisition:
    def __init__(self, carrier: Carrier, max_cfo_hz: float) -> None:
        self._carrier, self._probe = carrier, Probe(carrier)
        reach = min(int(np.ceil(max_cfo_hz / carrier.spacing_hz)), carrier.fft_size // 2 - 1)
        self._shifts = np.arange(-reach, reach + 1)
        self.samples_needed = carrier.frame_samples + carrier.fft_size + carrier.shortest_prefix

    def search(self, samples: Array) -> Acquired | None:
        """`samples` is [antenna, `samples_needed`]."""
        carrier = self._carrier
        if not np.isfinite(energy(samples).sum()):
            samples = np.where(np.abs(samples) < 1e15, samples, 0)
        samples = Spurs(carrier.fft_size, len(carrier.pilot.symbols)).find(samples)
        level = energy(samples).sum() / samples.size
        if not level > 0:
            return None
        samples *= np.float32(level**-0.5)
        curve = self._prefix_correlation(samples)
        start = int(power(curve).argmax())
        products = len(samples) * carrier.symbols_per_frame * carrier.shortest_prefix
        independent = products * carrier.used_tones / carrier.fft_size
        if power(curve[start]) / products**2 < min(9 / independent, 0.2):
            return None
        fraction = float(np.angle(curve[start])) / (2 * np.pi)
        if found := self._find_pilot(samples, np.abs(curve), start, fraction):
            return found
        if found := self._find_pilot(samples.conj(), np.abs(curve), start, -fraction):
            return Acquired(found.start, found.cfo, mirrored=True)
        return None

    def _prefix_correlation(self, samples: Array) -> Array:
        """Summed over a frame's prefixes, for each place at which the frame might start."""
        carrier = self._carrier
        size, prefix, length = carrier.fft_size, carrier.shortest_prefix, carrier.frame_samples
        products = (samples[:, :-size].conj() * samples[:, size:]).sum(axis=0)
        running = np.concatenate([[0], np.cumsum(products, dtype=complex)])
        sums = np.tile((running[prefix:] - running[:-prefix])[:length].astype(np.complex64), 2)
        curve = np.zeros(length, np.complex64)
        for start in carrier.body_starts - prefix:
            curve += sums[start : start + length]
        # A steady tone adds the same everywhere.
        return np.asarray(curve - np.median(curve[::7].real) - 1j * np.median(curve[::7].imag))

    def _find_pilot(
        self, samples: Array, curve: Array, start: int, fraction: float
    ) -> Acquired | None:
        carrier, probe = self._carrier, self._probe
        size = carrier.fft_size
        length = carrier.frame_samples
        backoff = carrier.shortest_prefix // 2
        starts = (start + carrier.body_starts - backoff) % length
        windows = np.stack([samples[:, first : first + size] for first in starts])
        spectra = scipy.fft.fft(windows * ramp(0, -fraction / size, size))
        reach = min(int(2 * carrier.shortest_prefix / probe.tap) + 1, probe.size)
        centring = np.exp(-2j * np.pi * probe.tones * backoff / size)
        template = (probe.inverse * centring).astype(np.complex64)
        peaks = np.empty((len(starts), len(self._shifts)))
        for column, shift in enumerate(self._shifts):
            tones = np.take(spectra, probe.tones + shift, axis=-1, mode="wrap") * template
            taps = scipy.fft.ifft(tones, probe.size, norm="forward")[..., :reach]
            whole = np.maximum(energy(tones).sum(axis=1), 1e-30) * probe.count
            peaks[:, column] = power(taps).sum(axis=1).max(axis=1) / whole
        if -(probe.count - 1) * np.log1p(-min(peaks.max(), 1 - 1e-9)) < _EVIDENCE_NEEDED:
            return None

        best, best_score = None, 0.0
        order = np.argsort(-peaks, axis=None)[:8]
        for row, column in zip(*np.unravel_index(order, peaks.shape), strict=True):
            if peaks[row, column] < 0.4 * peaks.max():
                break
            cfo, first = (self._shifts[column] + fraction) / size, int(starts[row])
            for _ in range(2):  # the second reading is made at the candidate's own timing
                reading = probe.read(samples[None, :, first : first + size], cfo, backoff)
                body = first + backoff + float(reading.mean_delay[0])
                first = (round(body) - backoff) % length
            frame = body - carrier.body_starts[carrier.pilot.symbols[0]]
            clean = reading.signal[0] / max(reading.signal[0] + reading.noise[0], 1e-30)
            score = curve[round(frame) % length] * clean
            if score > best_score:
                best, best_score = Acquired(float(frame), float(cfo)), score
        return best
