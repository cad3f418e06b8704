"""What each radio's filter does to its carrier."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .layout import Layout
from .subspace import Subspace

# Straight lines between so many points follow any filter that is learned to about −70 dB.
POINTS = 257


@dataclass(frozen=True)
class Shape:
    """The filters' logarithms [carrier, point], evenly from each carrier's first tone to its last.

    The true ones differ by the `errors` [direction, carrier, point] times standard normal numbers.
    """

    log: Array
    errors: Array

    @classmethod
    def flat(cls, carriers: int) -> "Shape":
        return cls(np.zeros((carriers, POINTS), complex), np.zeros((0, carriers, POINTS), complex))

    def on_tones(self, layout: Layout) -> Array:
        """The factor on each measured tone."""
        carrier = np.repeat(np.arange(len(layout)), layout.sizes)
        offset_hz = np.concatenate(layout.carrier_freq_hz) - layout.middle_hz[carrier]
        return np.asarray(np.exp(_read(self.log, layout, carrier, offset_hz)))


def at_nodes(curves: Array, subspace: Subspace) -> Array:
    """`curves` [..., carrier, point] at each coefficient, which acts as a broad tone."""
    return _read(curves, subspace.layout, subspace.carrier, subspace.node_hz)


def _read(curves: Array, layout: Layout, carrier: Array, offset_hz: Array) -> Array:
    place = (offset_hz / (layout.high_hz - layout.low_hz)[carrier] + 0.5) * (POINTS - 1)
    left = np.clip(place.astype(int), 0, POINTS - 2)
    below, above = curves[..., carrier, left], curves[..., carrier, left + 1]
    return np.asarray(below + (above - below) * (place - left))
