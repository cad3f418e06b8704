"""The few numbers that describe a carrier whose delays lie in a known window."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg

from ..arrays import Array, delay_matrix, energy
from .layout import Layout, slices_of


@dataclass(frozen=True)
class Window:
    """A set of delays: the cells [i, i + 1) × `cell_s` for each i in `cells`, ascending.

    Components weaker than `tolerance`, in amplitude, may be dropped from a subspace.
    """

    cell_s: float
    cells: tuple[int, ...]
    tolerance: float

    def sample(self, per_cell: int) -> Array:
        """The centres of `per_cell` equal parts of each cell."""
        parts = (np.arange(per_cell) + 0.5) / per_cell
        return np.add.outer(np.array(self.cells), parts).ravel() * self.cell_s

    def cover(self, width_hz: float) -> Array:
        """Delays that span the window for a band of this width, cell edges included."""
        per_cell = max(int(np.ceil(3 * self.cell_s * width_hz)), -(-16 // len(self.cells)))
        steps = np.add.outer(np.array(self.cells) * per_cell, np.arange(per_cell + 1))
        return np.unique(steps) * (self.cell_s / per_cell)


@lru_cache(maxsize=64)
def carrier_basis(shape: bytes, window: Window) -> tuple[Array, Array]:
    """An orthonormal basis [tone, rank] for one carrier, and the frequency of each vector.

    `shape` holds the tones' offsets from the carrier's middle. The basis is the one in which
    multiplying by frequency is diagonal. So each vector acts as a broad tone, and a small
    delay of the carrier only turns the phase of each coefficient.
    """
    offset_hz = np.frombuffer(shape)
    dictionary = delay_matrix(offset_hz, window.cover(np.ptp(offset_hz)))
    left, singular, _ = scipy.linalg.svd(dictionary, full_matrices=False, lapack_driver="gesvd")
    basis = left[:, singular > window.tolerance * singular[0]]
    node_hz, rotation = np.linalg.eigh((basis.conj().T * offset_hz) @ basis)
    basis = basis @ rotation
    # Fix each vector's free phase, so that a window gives the same basis everywhere.
    peak = basis[np.abs(offset_hz[:, None] - node_hz).argmin(axis=0), np.arange(len(node_hz))]
    return basis * np.exp(-1j * np.angle(peak)), node_hz


class Subspace:
    """The bases of all carriers. Coefficients are stacked carrier after carrier."""

    def __init__(self, layout: Layout, window: Window) -> None:
        self.layout, self.window = layout, window
        found = [carrier_basis(layout.shape_of(k), window) for k in range(len(layout))]
        self.bases = [basis for basis, _ in found]
        self.node_hz = np.concatenate([node_hz for _, node_hz in found])
        self.ranks = np.array([basis.shape[1] for basis in self.bases])
        self.slices = slices_of(self.ranks)
        self.carrier = np.repeat(np.arange(len(layout)), self.ranks)
        self.spare = layout.sizes - self.ranks
        self._projectors = [basis.conj().astype(np.complex64) for basis in self.bases]

    def __len__(self) -> int:
        return len(self.node_hz)

    def project(self, tones: Array) -> tuple[Array, Array]:
        """Coefficients [snapshot, antenna, rank], and the energy left over [snapshot, carrier]."""
        snapshots, antennas, _ = tones.shape
        rows = tones.reshape(snapshots * antennas, -1)
        z = np.empty((len(rows), len(self)), complex)
        left = np.empty((len(rows), len(self.bases)))
        for k, (part, own) in enumerate(zip(self.layout.slices, self.slices, strict=True)):
            projector = self._projectors[k] if rows.dtype == np.complex64 else self.bases[k].conj()
            z[:, own] = rows[:, part] @ projector
            total = energy(rows[:, part])
            left[:, k] = total - energy(z[:, own])
            # The difference is lost to rounding at a very high SNR.
            lost = np.flatnonzero(left[:, k] < 1e3 * np.finfo(rows.dtype).eps * total)
            if len(lost):
                left[lost, k] = energy(rows[lost, part] - z[lost, own] @ self.bases[k].T)
        return z.reshape(snapshots, antennas, -1), left.reshape(snapshots, antennas, -1).sum(axis=1)

    def atoms(self, delay_s: Array) -> Array:
        """The coefficients [delay, rank] of unit paths, in phase at the centre of the band."""
        layout = self.layout
        own: dict[bytes, Array] = {}
        parts = []
        for k, basis in enumerate(self.bases):
            shape = layout.shape_of(k)
            if shape not in own:
                own[shape] = _inner_products(np.frombuffer(shape), basis, delay_s)
            turn = delay_matrix(layout.middle_hz[k] - layout.center_hz, delay_s)
            parts.append(own[shape] * turn[:, None])
        return np.concatenate(parts, axis=1)

    def per_carrier(self, values: Array) -> Array:
        """Sum the last axis over each carrier's coefficients."""
        return np.add.reduceat(values, [own.start for own in self.slices], axis=-1)


def _inner_products(offset_hz: Array, basis: Array, delay_s: Array) -> Array:
    return delay_matrix(delay_s, offset_hz) @ basis.conj()
