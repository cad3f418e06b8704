"""Where the measured tones lie, and the grid on which the response is wanted."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, ramp
from ..plan import Plan


class Layout:
    """Measured tones, carrier after carrier, and a uniform output grid.

    Arrays of measured values have all these tones on their last axis. Within a carrier
    they ascend; the carriers come in any order.
    """

    def __init__(self, carrier_freq_hz: Sequence[Array], grid_hz: Array) -> None:
        self.carrier_freq_hz = tuple(carrier_freq_hz)
        self.grid_hz = grid_hz
        self.grid_step_hz = float(grid_hz[-1] - grid_hz[0]) / (len(grid_hz) - 1)
        self.center_hz = float(grid_hz[0] + grid_hz[-1]) / 2
        self.span_hz = self.grid_step_hz * len(grid_hz)
        self.low_hz = np.array([freq[0] for freq in carrier_freq_hz])
        self.high_hz = np.array([freq[-1] for freq in carrier_freq_hz])
        self.middle_hz = (self.low_hz + self.high_hz) / 2
        self.sizes = np.array([len(freq) for freq in carrier_freq_hz])
        self.spacing_hz = np.array([finest_spacing(freq) for freq in carrier_freq_hz])
        self.width_hz = self.high_hz - self.low_hz + self.spacing_hz
        self.slices = slices_of(self.sizes)
        self.tones = int(self.sizes.sum())

    @classmethod
    def of_plan(cls, plan: Plan) -> "Layout":
        return cls([carrier.freq_hz[carrier.measured] for carrier in plan.carriers], plan.freq_hz)

    def __len__(self) -> int:
        return len(self.carrier_freq_hz)

    @cached_property
    def grid_index(self) -> Array:
        """The grid tone nearest to each measured tone."""
        steps = (np.concatenate(self.carrier_freq_hz) - self.grid_hz[0]) / self.grid_step_hz
        return np.clip(np.floor(steps + 0.5 - 1e-6).astype(int), 0, len(self.grid_hz) - 1)

    @cached_property
    def measured(self) -> Array:
        return np.isin(np.arange(len(self.grid_hz)), self.grid_index)

    @cached_property
    def gaps(self) -> list[slice]:
        """The runs of the grid that lie between carriers."""
        covered = np.zeros(len(self.grid_hz), bool)
        for part in self.slices:
            covered[self.grid_index[part.start] : self.grid_index[part.stop - 1] + 1] = True
        covered[: self.grid_index.min()] = covered[self.grid_index.max() :] = True
        edges = np.flatnonzero(np.diff(covered)) + 1
        return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]

    @cached_property
    def in_gap(self) -> Array:
        mask = np.zeros(len(self.grid_hz), bool)
        for gap in self.gaps:
            mask[gap] = True
        return mask

    def part(self, carriers: Array) -> tuple["Layout", Array]:
        """The layout of some carriers, on the grid that they span, and the index of their tones."""
        index = np.concatenate([np.arange(self.tones)[self.slices[k]] for k in carriers])
        on_grid = self.grid_index[index]
        grid_hz = self.grid_hz[on_grid.min() : on_grid.max() + 1]
        return Layout([self.carrier_freq_hz[k] for k in carriers], grid_hz), index

    def corrected(self, tones: Array, offsets: Array) -> Array:
        """`tones` without these offsets [snapshot, (phase, delay, log gain), carrier]."""
        phase, delay_s, log_gain = offsets.swapaxes(0, 1)
        factors = np.exp(-log_gain - 1j * phase).astype(tones.dtype)
        result = np.empty(tones.shape, tones.dtype)
        for k, part in enumerate(self.slices):
            factor = factors[:, k, None]
            if delay_s[:, k].any():
                factor = factor * self._turns(k, delay_s[:, k], tones.dtype)
            np.multiply(tones[..., part], factor[:, None], out=result[..., part])
        return result

    def _turns(self, carrier: int, delay_s: Array, dtype: DTypeLike) -> Array:
        offset_hz = self.carrier_freq_hz[carrier] - self.middle_hz[carrier]
        spacing_hz = self.spacing_hz[carrier]
        steps = (offset_hz - offset_hz[0]) / spacing_hz
        whole = np.round(steps).astype(int)
        if np.abs(steps - whole).max() > 1e-6:
            return np.exp(2j * np.pi * np.outer(delay_s, offset_hz)).astype(dtype)
        turns = ramp(offset_hz[0] * delay_s, spacing_hz * delay_s, whole[-1] + 1, dtype)
        return turns if turns.shape[1] == len(whole) else turns[:, whole]

    def shape_of(self, carrier: int) -> bytes:
        """Equal for carriers whose tones differ only by a shift."""
        freq = self.carrier_freq_hz[carrier]
        return np.round(freq - self.middle_hz[carrier], 3).tobytes()


def slices_of(sizes: Array) -> list[slice]:
    """Consecutive slices of the given lengths."""
    stops = np.cumsum(sizes).tolist()
    return [slice(stop - int(size), stop) for stop, size in zip(stops, sizes, strict=True)]


def finest_spacing(freq_hz: Array) -> float:
    """The finest spacing, averaged over its repeats so that rounded frequencies do no harm."""
    steps = np.diff(freq_hz)
    return float(steps[steps < 1.4 * steps.min()].mean())
