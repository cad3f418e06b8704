"""The measurements that paths are fitted to, and what a path looks like in them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import SPEED_OF_LIGHT, Array, delay_matrix
from ..kriging.subspace import Subspace


@dataclass(frozen=True)
class Space:
    """Values [antenna, node]. A node is a tone, or a coefficient that acts as a broad one."""

    freq_hz: Array  # [node]
    carrier: Array  # [node]
    atoms: Callable[[Array], Array]  # unit paths [delay, node], in phase at the band's centre
    center_hz: float
    trial_delay_s: Array  # where to look for paths; one value if delay cannot be measured
    antennas: int
    spacing_m: float
    tones: int  # that were measured

    @classmethod
    def of_tones(cls, freq_hz: Array, carrier: Array, antennas: int, spacing_m: float) -> "Space":
        center_hz = float(freq_hz.min() + freq_hz.max()) / 2
        trial_s, distinct = np.zeros(1), np.unique(freq_hz)
        if len(distinct) > 1:
            range_s = 1 / np.diff(distinct).min()
            count = min(int(4 * (np.ptp(distinct) * range_s + 1)), 1 << 14)
            trial_s = (np.arange(count) / count - 0.25) * range_s

        def atoms(delay_s: Array) -> Array:
            return delay_matrix(delay_s, freq_hz - center_hz)

        return cls(freq_hz, carrier, atoms, center_hz, trial_s, antennas, spacing_m, len(freq_hz))

    @classmethod
    def of_subspace(cls, subspace: Subspace, antennas: int, spacing_m: float) -> "Space":
        layout, window = subspace.layout, subspace.window
        freq_hz = subspace.node_hz + layout.middle_hz[subspace.carrier]
        trial_s = window.sample(int(np.ceil(4 * window.cell_s * layout.span_hz)))
        return cls(
            freq_hz,
            subspace.carrier,
            subspace.atoms,
            layout.center_hz,
            trial_s,
            antennas,
            spacing_m,
            layout.tones,
        )

    @property
    def has_delay(self) -> bool:
        return len(self.trial_delay_s) > 1

    @property
    def has_angle(self) -> bool:
        return self.antennas > 1

    @property
    def wavelengths(self) -> float:
        """The spacing, at the centre of the band."""
        return self.spacing_m * self.center_hz / SPEED_OF_LIGHT

    @property
    def size(self) -> int:
        return self.antennas * len(self.freq_hz)

    def phase_per_sine(self) -> Array:
        """[antenna, node]. Counted from the middle of the array, which decouples it from delay."""
        place_m = (np.arange(self.antennas) - (self.antennas - 1) / 2) * self.spacing_m
        return 2 * np.pi / SPEED_OF_LIGHT * np.outer(place_m, self.freq_hz)

    def columns(self, delay_s: Array, sine: Array) -> Array:
        """Unit paths [path, antenna, node]."""
        return np.asarray(
            self.atoms(delay_s)[:, None] * np.exp(1j * sine[:, None, None] * self.phase_per_sine())
        )
