"""The few numbers that describe a carrier whose delays lie in a known window."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg

from ..core.arrays import Array, FixedMatrix, delay_matrix, energy, power
from ..core.blas import svd
from .layout import Layout, slices_of, split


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
def carrier_basis(shape: bytes, window: Window, weights: bytes = b"") -> tuple[Array, Array]:
    """An orthonormal basis [tone, rank] for one carrier, and the frequency of each vector.

    `shape` holds the tones' offsets from the carrier's middle. The basis is the one in which
    multiplying by frequency is diagonal. So each vector acts as a broad tone, and a small
    delay of the carrier only turns the phase of each coefficient. With `weights`, it is a basis
    of the whitened tones.
    """
    offset_hz = np.frombuffer(shape)
    dictionary = delay_matrix(offset_hz, window.cover(float(np.ptp(offset_hz))))
    if weights:
        dictionary *= np.frombuffer(weights)[:, None]
    left, singular, _ = svd(dictionary)
    basis = left[:, singular > window.tolerance * singular[0]]
    node_hz, rotation = np.linalg.eigh((basis.conj().T * offset_hz) @ basis)
    basis = basis @ rotation
    # Fix each vector's free phase, so that a window gives the same basis everywhere.
    peak = basis[np.abs(offset_hz[:, None] - node_hz).argmin(axis=0), np.arange(len(node_hz))]
    return basis * np.exp(-1j * np.angle(peak)), node_hz


def path_covariance(atoms: Array, powers: Array) -> Array:
    """Of the coefficients of uncorrelated paths, with `atoms` [path, rank]."""
    upper = scipy.linalg.blas.zherk(1.0, (atoms * np.sqrt(powers)[:, None]).T)
    full = upper + upper.conj().T
    np.fill_diagonal(full, upper.diagonal())
    return np.asarray(full)


class Subspace:
    """The bases of all carriers. Coefficients are stacked carrier after carrier."""

    def __init__(self, layout: Layout, window: Window) -> None:
        self.layout, self.window = layout, window
        found = [
            carrier_basis(shape, window, weights)
            for shape, weights in zip(layout.shapes, layout.weightings, strict=True)
        ]
        self.bases = [basis for basis, _ in found]
        self.node_hz = np.concatenate([node_hz for _, node_hz in found])
        self.ranks = np.array([basis.shape[1] for basis in self.bases])
        self.slices = slices_of(self.ranks)
        self.carrier = np.repeat(np.arange(len(layout)), self.ranks)
        self.spare = layout.sizes - self.ranks
        weights = layout.whitened(np.ones(layout.tones))[:, None]
        firsts = [run.start for run in layout.alike]
        self._analyses = [self.bases[k].conj() * weights[layout.slices[k]] for k in firsts]
        self._projectors = [FixedMatrix(analysis) for analysis in self._analyses]

    def __len__(self) -> int:
        return len(self.node_hz)

    def coefficients(self, tones: Array) -> Array:
        """[snapshot, antenna, rank] from `tones` [snapshot, antenna, tone]."""
        z = np.empty((*tones.shape[:2], len(self)), complex)
        for run, projector in zip(self.layout.alike, self._projectors, strict=True):
            rows, own = split(tones, self.layout.slices[run]), split(z, self.slices[run])
            own[...] = projector.after(rows.reshape(-1, rows.shape[-1])).reshape(own.shape)
        return z

    def project(self, tones: Array) -> tuple[Array, Array]:
        """The coefficients, and the energy [snapshot, carrier] that they leave over."""
        z = self.coefficients(tones)
        total = self.layout.energies(tones)
        left = total - self.per_carrier(power(z).sum(axis=1))
        # The difference is lost to rounding at a very high SNR.
        lost = left < 1e3 * np.finfo(tones.dtype).eps * total
        for k in np.flatnonzero(lost.any(axis=0)):
            rows, part = lost[:, k], self.layout.slices[k]
            explained = z[rows][..., self.slices[k]] @ self.bases[k].T
            left[rows, k] = energy(self.layout.whitened(tones[rows])[..., part] - explained).sum(
                axis=1
            )
        return z, left

    def atoms(self, delay_s: Array) -> Array:
        """The coefficients [delay, rank] of unit paths, in phase at the centre of the band."""
        layout = self.layout
        atoms = np.repeat(delay_matrix(delay_s, layout.middle_hz - layout.center_hz), self.ranks, 1)
        for run, analysis in zip(layout.alike, self._analyses, strict=True):
            paths = delay_matrix(delay_s, np.frombuffer(layout.shapes[run.start]))
            own = split(atoms, self.slices[run])
            own *= (paths @ analysis)[:, None]
        return atoms

    def per_carrier(self, values: Array) -> Array:
        """Sum the last axis over each carrier's coefficients."""
        return np.add.reduceat(values, [own.start for own in self.slices], axis=-1)
