"""What multiplies every snapshot alike: each radio's filter, and a trend across the band.

The filters are divided out of the result. The trend, which antennas and cables give, belongs to
the channel and stays in. It is modelled so that it is not taken for the radios.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array, power
from ..core.blas import svd
from .layout import Layout
from .subspace import Subspace

# Straight lines between so many points follow any filter that is learned to about −70 dB.
POINTS = 257
_STORED_ERRORS = 16


@dataclass(frozen=True)
class Shape:
    """Logarithms [curve, point]: evenly across each carrier, and last across the whole grid.

    The true ones differ by the `errors` [direction, curve, point] times standard normal numbers.
    """

    log: Array
    errors: Array

    @classmethod
    def flat(cls, carriers: int) -> "Shape":
        curves = np.zeros((1, carriers + 1, POINTS), complex)
        return cls(curves[0], curves[:0])

    @cached_property
    def droops(self) -> bool:
        """Whether the carriers' edges lie below their means by more than three deviations."""
        level = np.vstack([self.log[None], self.errors])[:, :-1].real.mean(axis=1)
        droop = level.mean(axis=1) - level[:, [0, -1]].mean(axis=1)
        return bool(droop[0] > 3 * np.sqrt(power(droop[1:]).sum()))

    @cached_property
    def summary(self) -> Array:
        """The filters' logarithms, and then a fixed number of errors: [row, carrier, point]."""
        errors = self.errors[:, :-1]
        rows = np.zeros((1 + _STORED_ERRORS, *errors.shape[1:]), np.complex64)
        rows[0] = self.log[:-1]
        if errors.any():
            _, sizes, axes = svd(np.ascontiguousarray(errors).reshape(len(errors), -1).view(float))
            leading = np.ascontiguousarray((sizes[:, None] * axes)[:_STORED_ERRORS]).view(complex)
            rows[1 : 1 + len(leading)] = leading.reshape(-1, *errors.shape[1:])
        return rows

    def filters(self, layout: Layout) -> Array:
        """The factor on each measured tone."""
        carrier = np.repeat(np.arange(len(layout)), layout.sizes)
        offset_hz = np.concatenate(layout.carrier_freq_hz) - layout.middle_hz[carrier]
        return np.asarray(np.exp(_filters_at(self.log, layout, carrier, offset_hz)))


def at_nodes(curves: Array, subspace: Subspace) -> Array:
    """The sum of both kinds of `curves` at each coefficient, which acts as a broad tone."""
    layout, carrier, node_hz = subspace.layout, subspace.carrier, subspace.node_hz
    trend = trend_at(curves, layout, node_hz + layout.middle_hz[carrier])
    return np.asarray(_filters_at(curves, layout, carrier, node_hz) + trend)


def trend_at(curves: Array, layout: Layout, freq_hz: Array) -> Array:
    return _read(curves, -1, (freq_hz - layout.center_hz) / np.ptp(layout.grid_hz))


def _filters_at(curves: Array, layout: Layout, carrier: Array, offset_hz: Array) -> Array:
    return _read(curves, carrier, offset_hz / (layout.high_hz - layout.low_hz)[carrier])


def _read(curves: Array, curve: Array | int, across: Array) -> Array:
    """`across` runs from −½ to ½."""
    place = np.clip(across + 0.5, 0, 1) * (POINTS - 1)
    left = np.minimum(place.astype(int), POINTS - 2)
    below, above = curves[..., curve, left], curves[..., curve, left + 1]
    return np.asarray(below + (above - below) * (place - left))
