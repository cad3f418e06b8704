"""Small array helpers that every layer uses."""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
# [antenna, sample], where the antennas need not lie in one array.
Rows: TypeAlias = Array | list[Array]

SPEED_OF_LIGHT = 299_792_458.0
DB_PER_NEPER = 20 / math.log(10)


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


def median(values: Array) -> Array:
    """Along the last axis, and the upper of two. On small arrays it is far quicker than NumPy's."""
    return np.sort(values)[..., values.shape[-1] // 2]


def to_db(ratio: ArrayLike) -> Array:
    return 10 * np.log10(np.maximum(ratio, 1e-300))


def delay_matrix(freq_hz: ArrayLike, delay_s: ArrayLike) -> Array:
    """exp(−j2πfτ), as [frequency, delay]."""
    return np.exp(-2j * np.pi * np.multiply.outer(freq_hz, delay_s))


def phasor(cycles: ArrayLike, dtype: DTypeLike = np.complex64) -> Array:
    """exp(j2π cycles), to the precision of `dtype` however many the cycles."""
    values = np.empty(np.shape(cycles), dtype)
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(values.real.dtype, copy=False)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def ramp(
    first_cycles: ArrayLike,
    step_cycles: ArrayLike,
    count: int,
    dtype: DTypeLike = np.complex64,
    gain: ArrayLike = 1.0,
) -> Array:
    """gain × exp(j2π(first + n·step)) for n below `count`, on a new last axis.

    It is the outer product of a coarse and a fine ramp, made as a product of real matrices.
    """
    places, side = _ramp_places(count)
    first, step = np.asarray(first_cycles), np.asarray(step_cycles)
    cycles = step[..., None] * places[0] + places[1] + first[..., None] * places[2]
    factors = phasor(cycles, dtype)
    shape = factors.shape[:-1]
    coarse = factors[..., : -2 * side] * np.asarray(gain, dtype)[..., None]
    fine = _parts(factors[..., -2 * side :]).reshape(*shape, 2, 2 * side)
    full = _parts(coarse).reshape(*shape, coarse.shape[-1], 2) @ fine
    return np.asarray(full.view(dtype).reshape(*shape, coarse.shape[-1] * side)[..., :count])


@lru_cache(maxsize=64)
def _ramp_places(count: int) -> tuple[Array, int]:
    """The steps, cycles and share of `first` in the coarse ramp, the fine one, and j times it."""
    side = 8 * (math.isqrt(count) // 8 + 1)
    coarse, fine = np.arange(0, count, side), np.arange(side)
    kinds = np.repeat([[0, 0, 0.25], [1, 0, 0]], [len(coarse), side, side], axis=1)
    return np.vstack([np.concatenate([coarse, fine, fine]), kinds]), side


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


def sketch(count: int, most: int = 32) -> Array:
    """A fixed S [direction, count] for which S^T S is the identity, or that on average.

    It reduces `count` independent errors to `most` that have about the same covariance.
    """
    if count <= most:
        return np.eye(count)
    return np.random.default_rng(0).choice([-1.0, 1.0], (count, most)).T / math.sqrt(most)


def spread_out(rows: Array, most: int) -> Array:
    """At most `most` of the rows, from the first to the last."""
    if len(rows) <= most:
        return rows
    return rows[np.linspace(0, len(rows) - 1, most).round().astype(int)]
