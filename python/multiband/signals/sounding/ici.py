"""Kumar and Bhargavi's STO estimate and ICI suppression, and the banded baseline.

With a frequency offset, the received tones are Y = Q P R: the faded symbols R, turned by the
STO in the diagonal P, and mixed by the circulant Q. A circulant is a product in time, so Q is
held as that product's N factors, and is never built or inverted as a matrix.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...core.arrays import Array, power


def half_symbol_sto(received: Array, reference: Array, fft_size: int) -> Array:
    """The STO in samples, positive when the signal is late, from pilots [..., antenna, tone].

    `reference` is the pilot times a channel estimate that is free of the STO. Tones half the
    band apart are compared, so with every tone in use the range is ±1 sample.
    """
    half = received.shape[-1] // 2
    turned = received * reference.conj()
    product = (turned[..., :half] * turned[..., half : 2 * half].conj()).sum(axis=(-2, -1))
    return np.asarray(np.angle(product) * fft_size / (2 * np.pi * half))


def estimate_ici(received: Array, reference: Array, noise: Array) -> Array:
    """Q's factors [..., sample], from a pilot's samples [..., antenna, sample] (Eq. 21).

    `reference` holds the samples that would have come without ICI. Fading or a fractional delay
    can null one. So the division is regularised towards the neighbouring samples' result, by
    the `noise` [...] of one sample or by the reference's own error, whichever is larger.
    """
    # ICI from a frequency offset changes no magnitude, so that is where the error shows.
    mismatch = 2 * ((np.abs(received) - np.abs(reference)) ** 2).mean(axis=(-2, -1))
    product, strength = (received * reference.conj()).sum(axis=-2), power(reference).sum(axis=-2)
    load = (np.maximum(noise, mismatch) + 1e-9 * strength.mean(axis=-1))[..., None]
    nearby = np.exp(1j * np.angle(uniform_filter1d(product, max(product.shape[-1] // 8, 1))))
    return np.asarray((product + load * nearby) / (strength + load))


def banded_ici(cfo: Array, size: int, width: int) -> Array:
    """The factors of Q for a `cfo` [...] in cycles a sample, cut to `width` diagonals a side."""
    diagonals = scipy.fft.fft(np.exp(2j * np.pi * cfo[..., None] * np.arange(size)))
    diagonals[..., width + 1 : size - width] = 0
    return np.asarray(scipy.fft.ifft(diagonals))


def inverse_ici(factors: Array, noise_share: Array) -> Array:
    """The factors of Q's least-squares inverse (Eq. 22), regularised where one is near zero."""
    return np.asarray(factors.conj() / (power(factors) + noise_share[..., None] + 1e-12))
