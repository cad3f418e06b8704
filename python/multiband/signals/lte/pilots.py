"""One port's reference signals over a run of tones, and their LS estimates.

A port's pilots lie on two combs, three tones apart, which take turns in time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...carrier.estimation import TaperedDft
from ...core.arrays import Array, energy, inner, phasor, power
from .cell import SLOT_S, SLOTS, SPACING_HZ, Cell, body_starts_s
from .demodulation import Demodulator, Stream
from .sequences import crs, crs_tones

# Pilots three tones apart cannot tell delays that differ by this, and those of one comb by half.
ALIAS_S = 1 / (3 * SPACING_HZ)


class Reading(NamedTuple):
    ls: Array  # [frame, comb, symbol, antenna, pilot]
    clipped: Array  # [frame]: the share of samples at full scale
    broken: Array  # [frame]: whether it held NaN or infinity, in symbols that are now zero


class Pilots:
    """Those among the cell's tones `low` to `high`. Tones here count from the one midway.

    Arrays start with the comb, and the first comb is the one that comes first in a frame.
    """

    def __init__(self, cell: Cell, port: int, low: int, high: int) -> None:
        self.center_tone = (low + high + 1) // 2
        extended, bodies_s = cell.extended_prefix, body_starts_s(cell.extended_prefix)
        slots: Array = np.arange(SLOTS)
        if port < 2:
            symbols = [0, len(bodies_s) - 3]
            values = crs(cell.cell_id, extended, symbols).swapaxes(0, 1)
            slots = np.stack([slots, slots])
        else:
            symbols = [1, 1]
            slots = slots.reshape(-1, 2).T
            values = crs(cell.cell_id, extended, [1])[slots, 0]
        self.times_s = slots * SLOT_S + bodies_s[symbols][:, None]  # [comb, symbol]
        self.period_s = float(self.times_s[0, 1] - self.times_s[0, 0])

        combs = [crs_tones(cell.cell_id, (port + comb) % 2) for comb in range(2)]
        inside = [np.flatnonzero((low <= tones) & (tones <= high)) for tones in combs]
        places = np.array([own[: min(map(len, inside))] for own in inside])
        self.tones = np.take_along_axis(np.array(combs), places, 1) - self.center_tone
        self.order = np.argsort(self.tones.ravel())
        # Each tone starts anew in every symbol, and the one midway is taken as unbroken.
        turn = phasor(self.center_tone * SPACING_HZ * self.times_s)[..., None]
        self._inverse = np.take_along_axis(values, places[:, None], 2).conj() * turn

        # Other symbols may be uplink, or in a multicast subframe (TS 36.211 §4.2, 36.331 §6.3.7).
        subframes, early = slots // 2, (slots % 2 == 0) & (np.array(symbols)[:, None] < 2)
        if cell.duplex == "fdd":
            self.sure = np.isin(subframes, (0, 4, 5, 9)) | early
        else:
            self.sure = np.isin(subframes, (0, 5)) | (np.isin(subframes, (1, 6)) & early)
        self.likely = self.sure | (cell.duplex == "fdd")

    def demodulators(self, stream: Stream, cfo_hz: float, clock_error: float) -> list[Demodulator]:
        return [Demodulator(stream, tones, cfo_hz, clock_error) for tones in self.tones]

    def read(
        self, demodulators: list[Demodulator], bodies: Array, full_scale: float | None = None
    ) -> Reading:
        """From the positions [frame, comb, symbol] of the symbols."""
        windows = [own.windows(bodies[:, comb]) for comb, own in enumerate(demodulators)]
        # Some of the first comb's samples are enough to measure clipping and the DC offset.
        some = windows[0].reshape(*windows[0].shape[:2], -1)
        dc = inner(some, np.full(some.shape[2], 1 / some.shape[2], np.complex64))[..., None]
        dc[~np.isfinite(dc)] = 0
        clipped = np.abs(some.view(np.float32)[..., ::5]) >= 0.99 * (full_scale or np.inf)
        ls = np.empty((*bodies.shape, len(dc), self.tones.shape[1]), np.complex64)
        for comb, own in enumerate(demodulators):
            tones = own(bodies[:, comb], windows[comb], dc).transpose(1, 2, 0, 3)
            np.multiply(tones, self._inverse[comb, :, None], out=ls[:, comb])
        broken = ~np.isfinite(energy(ls.reshape(*bodies.shape, -1)))
        ls[broken] = 0
        share = np.count_nonzero(clipped, axis=(0, 2)) / clipped[:, 0].size
        return Reading(ls, share, np.asarray(broken.any(axis=(1, 2))))

    def measure(
        self, stream: Stream, starts: Array | float, cfo_hz: float, clock_error: float
    ) -> Array:
        """The LS estimates of the frames that start at these ascending positions."""
        bodies = stream.positions(starts, self.times_s, clock_error)
        demodulators = self.demodulators(stream, cfo_hz, clock_error)
        return np.concatenate([self.read(demodulators, frame[None]).ls for frame in bodies])

    def ascending(self, values: Array) -> Array:
        """[frame, antenna, tone] from `values` [frame, comb, antenna, pilot]."""
        return values.swapaxes(1, 2).reshape(len(values), values.shape[2], -1)[..., self.order]

    @cached_property
    def freq_hz(self) -> Array:
        """Ascending, from the tone midway."""
        return np.asarray(self.tones.ravel()[self.order] * SPACING_HZ)

    @cached_property
    def delays_s(self) -> Array:
        """One whole period, at two to a resolution cell."""
        return np.asarray(np.arange(-self.tones.size, self.tones.size) * self.lobe_s / 2)

    @property
    def lobe_s(self) -> float:
        return float(ALIAS_S / self.tones.size)

    @cached_property
    def _transform(self) -> TaperedDft:
        return TaperedDft(self.tones.ravel()[self.order], 6 * self.tones.size, -self.tones.size)

    def profile(self, h: Array) -> Array:
        """The power [frame, delay] of `h` [frame, antenna, tone]. Noise keeps its variance."""
        return np.asarray(power(self._transform(h)[..., : len(self.delays_s)]).mean(axis=1), float)
