"""From one response for each carrier to a layout and one array of tones."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.band import MAX_CARRIERS, uniform_grid
from ..core.errors import MultibandError, require_integer
from ..core.response import Response
from ..kriging.layout import Layout, finest_spacing

_LEAST_TONES = 4  # more than a carrier has unknown offsets


def gather(carriers: Sequence[Response]) -> tuple[Layout, Array, Array]:
    """The layout, the tones [snapshot, antenna, tone], and `present` [snapshot, carrier].

    A carrier is absent from a snapshot where it is all zero, or holds NaN or infinity. A tone
    that is NaN in every snapshot is masked.
    """
    require_integer("the number of carriers", len(carriers), 1, MAX_CARRIERS)
    first = carriers[0]
    parts, present = [], []
    for carrier in carriers:
        if carrier.h.shape[:2] != first.h.shape[:2]:
            raise MultibandError(
                f"{carrier.name} has {_counts(carrier)}, but {first.name} has {_counts(first)}"
            )
        values = np.compress(_usable(carrier), carrier.h, axis=2)
        holds = np.isfinite(values).all(axis=(1, 2)) & values.any(axis=(1, 2))
        values[~holds] = 0
        parts.append(values)
        present.append(holds)
    if not np.any(present):
        raise MultibandError("every snapshot of every carrier is all zero, or holds NaN")
    return layout_of(carriers), np.concatenate(parts, axis=2), np.stack(present, axis=1)


def layout_of(carriers: Sequence[Response]) -> Layout:
    grid_hz = uniform_grid(
        min(carrier.freq_hz[0] for carrier in carriers),
        max(carrier.freq_hz[-1] for carrier in carriers),
        min(finest_spacing(carrier.freq_hz) for carrier in carriers),
    )
    return Layout([carrier.freq_hz[_usable(carrier)] for carrier in carriers], grid_hz)


def _usable(carrier: Response) -> Array:
    usable = carrier.usable & np.isfinite(carrier.h).any(axis=(0, 1))
    if usable.sum() < _LEAST_TONES:
        raise MultibandError(
            f"{carrier.name} has {usable.sum()} valid, finite tones; a carrier needs {_LEAST_TONES}"
        )
    return np.asarray(usable)


def _counts(carrier: Response) -> str:
    return f"{carrier.h.shape[0]} snapshots of {carrier.h.shape[1]} antennas"
