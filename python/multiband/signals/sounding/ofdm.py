"""OFDM modulation and demodulation."""

import numpy as np
import scipy.fft

from ...core.arrays import Array
from ...core.plan import WAVEFORM_RMS, Carrier
from .pilots import filler, insert_pilots


def tone_amplitude(carrier: Carrier) -> float:
    """The amplitude, in time samples, of a tone that carries a unit symbol."""
    return WAVEFORM_RMS / float(np.sqrt(carrier.used_tones))


def modulate(carrier: Carrier, grid: Array) -> Array:
    """Samples [frame, sample] from `grid` [frame, symbol, used tone]."""
    size = carrier.fft_size
    spectrum = np.zeros((*grid.shape[:2], size), np.result_type(grid, np.complex64))
    spectrum[..., carrier.tones] = grid * tone_amplitude(carrier)
    if carrier.upconversion_hz:
        spectrum *= np.exp(-2j * np.pi * carrier.upconversion_cycles)[:, None]
    bodies = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
    samples = np.empty((len(grid), carrier.frame_samples), bodies.dtype)
    for symbol, (start, prefix) in enumerate(
        zip(carrier.body_starts, carrier.prefixes, strict=True)
    ):
        samples[:, start : start + size] = bodies[:, symbol]
        samples[:, start - prefix : start] = bodies[:, symbol, -prefix:]
    return samples


def used_tones(carrier: Carrier, spectrum: Array) -> Array:
    """The used tones, ascending, of FFT outputs [..., bin]."""
    below = carrier.used_tones // 2
    return np.concatenate([spectrum[..., -below:], spectrum[..., : carrier.used_tones - below]], -1)


def sounding_frame(carrier: Carrier) -> Array:
    """One frame with no data. It repeats seamlessly."""
    grid = insert_pilots(carrier, filler(carrier)[None])
    return np.asarray(modulate(carrier, grid)[0].astype(np.complex64))
