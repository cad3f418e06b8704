"""The array processing of Fei's thesis (2024), §3.1 and §3.2.

Values are [column, element]: a column is one snapshot of one tone. Directions are in cycles
from one element to the next, which is spacing × sin(angle) / wavelength.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Array, power
from ..core.blas import svd
from ..core.errors import MultibandError

_ROTATIONS = 129


def steering(cycles: Array, elements: int) -> Array:
    """[path, element]."""
    return np.exp(2j * np.pi * np.outer(cycles, np.arange(elements)))


def _require_count(count: int, most: int, elements: int, method: str) -> None:
    if not 1 <= count <= most:
        raise MultibandError(
            f"{method} finds at most {most} paths with {elements} elements, not {count}"
        )


def dft_rotation(values: Array, count: int) -> Array:
    """The strongest DFT peaks, each refined by turning the array within its bin."""
    elements = values.shape[1]
    _require_count(count, elements // 2, elements, "the DFT method")
    spectrum = power(np.fft.fft(values)).sum(axis=0)
    is_peak = (spectrum >= np.roll(spectrum, 1)) & (spectrum > np.roll(spectrum, -1))
    bins = np.lexsort((-spectrum, ~is_peak))[:count]
    trials = (bins[:, None] + np.linspace(-0.5, 0.5, _ROTATIONS)) / elements
    matched = power(values @ steering(trials.ravel(), elements).conj().T).sum(axis=0)
    best = trials[np.arange(count), matched.reshape(count, -1).argmax(axis=1)]
    return np.asarray((best + 0.5) % 1 - 0.5)


def matrix_pencil(values: Array, count: int, forward_backward: bool = False) -> Array:
    """The pencil's eigenvalues, with a pencil parameter of half the elements.

    The Hankel matrix is first cut to the rank of `count`. Further columns, and the reversed
    conjugates if `forward_backward`, add rows to it.
    """
    elements = values.shape[1]
    _require_count(count, elements // 2, elements, "the matrix pencil")
    if forward_backward:
        values = np.concatenate([values, values[:, ::-1].conj()])
    width = elements // 2 + 1
    hankel = sliding_window_view(values, width, axis=1).reshape(-1, width)
    signal = svd(hankel)[2][:count].T
    shift = np.linalg.lstsq(signal[:-1], signal[1:], rcond=None)[0]
    return np.asarray(np.angle(np.linalg.eigvals(shift)) / (2 * np.pi))


def path_gains(values: Array, cycles: Array) -> Array:
    """The maximum-likelihood gains [column, path] for these directions (Eq. 3.21)."""
    return np.asarray(values @ np.linalg.pinv(steering(cycles, values.shape[1])))


def rebuilt_channel(values: Array, cycles: Array) -> Array:
    return np.asarray(path_gains(values, cycles) @ steering(cycles, values.shape[1]))


def despread(received: Array, pilots: Array) -> Array:
    """Each user's LS channel [user, element] from `received` [element, resource element].

    The `pilots` [user, resource element] must be orthogonal.
    """
    return np.asarray(pilots.conj() @ received.T / power(pilots).sum(axis=1, keepdims=True))


def scalar_lmmse(least_squares: Array, noise: float, examples: Array) -> Array:
    """The LS channel times β / (β + noise), where β is the mean power of the `examples`."""
    beta = power(examples).mean()
    return np.asarray(least_squares * beta / (beta + noise))
