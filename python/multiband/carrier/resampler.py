"""Brings a carrier from a radio's rate and centre frequency to its own, keeping exact time.

Overlapping blocks are filtered and resampled in frequency. They lie on a fixed grid of sample
positions, so neither gaps nor the way samples arrive move the output's time.
"""

from fractions import Fraction

import numpy as np
import scipy.fft
from scipy.special import erfc

from ..core.arrays import Array, ramp
from ..core.band import CarrierGrid
from ..core.errors import MultibandError

_LARGEST_TERM = 1 << 16


def covers(carrier: CarrierGrid, rate_hz: float, center_hz: float) -> bool:
    """Whether a radio at this rate and centre hears all of the carrier's tones."""
    return bool(np.abs(carrier.freq_hz[[0, -1]] - center_hz).max() <= rate_hz / 2 * (1 + 1e-9))


def require_cover(carrier: CarrierGrid, rate_hz: float, center_hz: float) -> None:
    if not covers(carrier, rate_hz, center_hz):
        raise MultibandError(
            f"{rate_hz / 1e6:.9g} MS/s about {center_hz / 1e6:.9g} MHz does not cover the "
            f"carrier at {carrier.center_hz / 1e6:.9g} MHz"
        )


class Resampler:
    """Output position p is at the time of input position p × rate_in / rate_out."""

    def __init__(
        self, rate_in_hz: float, rate_out_hz: float, shift_hz: float, band_hz: float
    ) -> None:
        """The signal, `band_hz` wide, is moved by `shift_hz` to lie about zero."""
        ratio = Fraction(rate_out_hz / rate_in_hz).limit_denominator(_LARGEST_TERM)
        if abs(ratio * rate_in_hz / rate_out_hz - 1) > 1e-9 or not 1 / 512 <= ratio <= 512:
            raise MultibandError(
                f"{rate_in_hz:.10g} S/s is no simple ratio of the carrier's {rate_out_hz:.10g} S/s"
            )
        stop_hz = min(rate_in_hz / 2, rate_out_hz - band_hz / 2)
        edge_hz = max(stop_hz - band_hz / 2, 0.02 * band_hz)
        self.ratio = float(ratio)
        up, down = ratio.numerator, ratio.denominator
        margin = -(-int(5 * rate_in_hz / edge_hz) // down)
        units = scipy.fft.next_fast_len(max(8 * margin, 2048 // down))
        self._size_in, self._margin_in = units * down, margin * down
        self._size_out, self._margin_out = units * up, margin * up
        self._step_in = self._size_in - 2 * self._margin_in
        self._step_out = self._size_out - 2 * self._margin_out
        self._turn = shift_hz / rate_in_hz

        freq_hz = np.fft.fftfreq(self._size_in, 1 / rate_in_hz)
        middle_hz = max(stop_hz - edge_hz / 2, band_hz / 2 + edge_hz / 2)
        gain = erfc((np.abs(freq_hz) - middle_hz) / edge_hz * 6.5) / 2 * float(ratio)
        self._gain = gain.astype(np.float32)
        self._block = 0  # the next one
        self._held: Array | None = None  # from that block's first input sample
        self._owed = self._margin_in  # zeros that stand in for samples before the first

    def restart(self, position_in: int) -> int:
        """The next input sample has this position. Returns that of the next output sample."""
        self._block = max(position_in // self._step_in, self._block)
        self._held, self._owed = None, position_in - self._block * self._step_in + self._margin_in
        return self._block * self._step_out

    def push(self, samples: Array) -> Array:
        """[antenna, sample] in and out."""
        if self._held is None:
            self._held = np.zeros((len(samples), self._owed), np.complex64)
        held = np.concatenate([self._held, samples], axis=1)
        count = max((held.shape[1] - self._size_in) // self._step_in + 1, 0)
        self._held = held[:, count * self._step_in :]
        if not count:
            return held[:, :0]
        blocks = np.lib.stride_tricks.sliding_window_view(held, self._size_in, axis=1)[
            :, :: self._step_in
        ]
        if self._turn:
            firsts = (self._block + np.arange(count)) * self._step_in - self._margin_in
            blocks = blocks * ramp(firsts * self._turn % 1, self._turn, self._size_in)
        self._block += count
        with np.errstate(invalid="ignore", over="ignore"):
            spectrum = scipy.fft.fft(blocks) * self._gain
            folded = np.zeros((*spectrum.shape[:2], self._size_out), np.complex64)
            above = min((self._size_in + 1) // 2, self._size_out)
            below = min(self._size_in // 2, self._size_out)
            folded[..., :above] = spectrum[..., :above]
            folded[..., -below:] += spectrum[..., -below:]
        output = scipy.fft.ifft(folded, overwrite_x=True)[..., self._margin_out : -self._margin_out]
        return np.asarray(output.reshape(len(samples), -1))
