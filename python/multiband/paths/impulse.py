"""The impulse response and the delay profile of a response."""

import numpy as np
import scipy.fft

from ..core.arrays import Array, power
from ..core.errors import MultibandError
from ..core.response import Response

_OVERSAMPLING = 8


def impulse_response(response: Response) -> tuple[Array, Array]:
    """Delays, and the impulse response [snapshot, antenna, delay] under a Hann taper.

    A path of gain g has a peak of |g|. The delays start a quarter of their unambiguous range
    before zero. Filled gaps count like measured tones, so use `find_paths` to measure.
    """
    freq_hz = response.freq_hz
    steps = np.diff(freq_hz)
    if len(freq_hz) < 4 or np.ptp(steps) > 0.01 * steps.mean():
        raise MultibandError(f"{response.name}: an impulse response needs evenly spaced tones")
    taper = np.hanning(len(freq_hz) + 2)[1:-1] * (1 if response.valid is None else response.valid)
    size = scipy.fft.next_fast_len(_OVERSAMPLING * len(freq_hz))
    taps = scipy.fft.ifft(np.nan_to_num(response.h) * (taper / taper.sum()), size, norm="forward")
    delay_s = (np.arange(size) - size // 4) / (size * steps.mean())
    centring = np.exp(-1j * np.pi * np.ptp(freq_hz) * delay_s)
    return delay_s, np.roll(taps, size // 4, axis=-1) * centring


def delay_profile(response: Response) -> tuple[Array, Array]:
    """Delays, and the impulse response's power, averaged over snapshots and antennas."""
    total = np.zeros(1)
    for start in range(0, len(response), 64):
        delay_s, taps = impulse_response(response[start : start + 64])
        total = total + power(taps).mean(axis=1).sum(axis=0)
    return delay_s, total / len(response)
