"""The impulse response and the delay profile of a response."""

import numpy as np
import scipy.fft

from ..core.arrays import Array, power
from ..core.errors import MultibandError
from ..core.response import Response
from ..kriging.layout import finest_spacing

_OVERSAMPLING = 8


def impulse_response(response: Response) -> tuple[Array, Array]:
    """Delays, and the impulse response [snapshot, antenna, delay] under a Hann taper.

    A path of gain g has a peak of |g|. The delays start a quarter of their unambiguous range
    before zero. Filled gaps count like measured tones, so use `find_paths` to measure. Tones
    that are left out of an even grid count as zero.
    """
    freq_hz = response.freq_hz
    step_hz = finest_spacing(freq_hz) if len(freq_hz) >= 4 else np.nan
    steps = np.diff(freq_hz) / step_hz
    if not (np.abs(steps - steps.round()) <= 0.01).all() or not 3 <= steps.sum() < 4 * len(steps):
        raise MultibandError(f"{response.name}: an impulse response needs evenly spaced tones")
    index = np.append(0, steps.round().cumsum()).astype(int)
    taper = np.hanning(index[-1] + 3)[index + 1] * (1 if response.valid is None else response.valid)
    size = scipy.fft.next_fast_len(_OVERSAMPLING * (int(index[-1]) + 1))
    padded = np.zeros((*response.h.shape[:2], size), complex)
    padded[..., index] = np.nan_to_num(response.h) * (taper / taper.sum())
    taps = scipy.fft.ifft(padded, norm="forward", overwrite_x=True)
    delay_s = (np.arange(size) - size // 4) / (size * step_hz)
    centring = np.exp(-1j * np.pi * np.ptp(freq_hz) * delay_s)
    return delay_s, np.roll(taps, size // 4, axis=-1) * centring


def delay_profile(response: Response) -> tuple[Array, Array]:
    """Delays, and the impulse response's power, averaged over snapshots and antennas."""
    total = np.zeros(1)
    for start in range(0, len(response), 64):
        delay_s, taps = impulse_response(response[start : start + 64])
        total = total + power(taps).mean(axis=1).sum(axis=0)
    return delay_s, total / len(response)
