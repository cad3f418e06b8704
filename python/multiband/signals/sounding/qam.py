"""Square Gray-coded QAM of unit mean power."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import require_choice
from ...core.plan import BITS_PER_SYMBOL


class Qam:
    def __init__(self, modulation: str) -> None:
        self.bits = BITS_PER_SYMBOL[require_choice("the modulation", modulation, BITS_PER_SYMBOL)]
        self._side = 1 << self.bits // 2
        self._unit = float(np.sqrt(1.5 / (self._side**2 - 1)))
        self.corner = self._unit * (self._side - 1)
        index = np.arange(self._side)
        self._gray = index ^ (index >> 1)
        self._shifts = np.arange(self.bits // 2)[::-1]

    def map(self, bits: Array) -> Array:
        """Symbols [..., count] from bits [..., count × bits]."""
        labels = bits.reshape(*bits.shape[:-1], -1, len(self._shifts)) @ (1 << self._shifts)
        return self._symbols(np.argsort(self._gray)[labels])

    def demap(self, symbols: Array) -> Array:
        """The bits of the nearest symbols."""
        table = ((self._gray[:, None] >> self._shifts) & 1).astype(np.uint8)
        return np.asarray(table[self._levels(symbols).astype(int)].reshape(*symbols.shape[:-1], -1))

    def nearest(self, symbols: Array) -> Array:
        return self._symbols(self._levels(symbols))

    def _levels(self, symbols: Array) -> Array:
        parts = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
        levels = np.floor(parts * np.float32(0.5 / self._unit) + np.float32(self._side / 2))
        return np.asarray(np.minimum(np.maximum(levels, 0), self._side - 1))

    def _symbols(self, levels: Array) -> Array:
        parts = (levels.astype(np.float32, copy=False) - (self._side - 1) / 2) * (2 * self._unit)
        return np.asarray(parts.view(np.complex64))
