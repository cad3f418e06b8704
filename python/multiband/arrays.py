"""Small array helpers that every layer uses."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]

SPEED_OF_LIGHT = 299_792_458.0


def power(values: Array) -> Array:
    """|values|²."""
    return values.real**2 + values.imag**2


def _parts(values: Array) -> Array:
    """Real and imaginary parts in turn along the last axis."""
    contiguous = values if values.strides[-1] == values.itemsize else values.copy(order="C")
    return contiguous.view(values.real.dtype)


def inner(left: Array, right: Array) -> Array:
    """Σ left × right along the last axis. No row's rounding depends on the other rows."""
    return np.asarray((left[..., None, :] @ right[..., None])[..., 0, 0])


def energy(values: Array) -> Array:
    """Σ|values|² along the last axis."""
    parts = _parts(values)
    return inner(parts, parts).astype(float)


def to_db(ratio: ArrayLike) -> Array:
    return 10 * np.log10(np.maximum(ratio, 1e-300))


def delay_matrix(freq_hz: ArrayLike, delay_s: ArrayLike) -> Array:
    """exp(−j2πfτ), as [frequency, delay]."""
    return np.exp(-2j * np.pi * np.multiply.outer(freq_hz, delay_s))


def ramp(
    first_cycles: ArrayLike,
    step_cycles: ArrayLike,
    count: int,
    dtype: DTypeLike = np.complex64,
    gain: ArrayLike = 1.0,
) -> Array:
    """gain × exp(j2π(first + n·step)) for n below `count`, on a new last axis.

    It is the outer product of a coarse and a fine ramp, each made by repeated multiplication.
    """
    side = math.isqrt(count - 1) + 1
    first = np.exp(2j * np.pi * np.asarray(first_cycles)) * gain
    step = 2j * np.pi * np.asarray(step_cycles)
    shape = np.broadcast(first, step).shape
    factors = np.empty((2, *shape, side), complex)
    factors[0], factors[1] = np.exp(side * step)[..., None], np.exp(step)[..., None]
    factors[0, ..., 0], factors[1, ..., 0] = first, 1
    coarse, fine = factors.cumprod(axis=-1).astype(dtype)
    full = coarse[..., :, None] * fine[..., None, :]
    return full.reshape(*shape, side**2)[..., :count]


class FixedMatrix:
    """A complex matrix that many rows are multiplied by, in their own precision.

    It is held in real form, because BLAS is about twice as fast on thin real matrices.
    """

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        self._forms: dict[np.dtype, Array] = {}

    def after(self, rows: Array) -> Array:
        """rows @ matrix."""
        if rows.dtype not in self._forms:
            matrix = self._matrix.astype(rows.dtype, "C")
            pairs = np.stack([matrix, 1j * matrix], axis=1).reshape(2 * len(matrix), -1)
            self._forms[rows.dtype] = _parts(pairs)
        return np.asarray(_parts(rows) @ self._forms[rows.dtype]).view(rows.dtype)


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Circular Gaussian values of unit variance."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / math.sqrt(2)


def spread_out(rows: Array, most: int) -> Array:
    """At most `most` of the rows, from the first to the last."""
    if len(rows) <= most:
        return rows
    return rows[np.linspace(0, len(rows) - 1, most).round().astype(int)]
