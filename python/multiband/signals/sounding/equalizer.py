"""Data symbols from a frame's tones and its channel estimate."""

import numpy as np

from ...core.arrays import Array, inner, power, ramp
from ...core.errors import require_choice
from ...core.plan import Carrier
from .pilots import insert_pilots
from .qam import Qam

EQUALIZERS = ("zf", "mmse")


class Equalizer:
    """Combines the antennas, and follows each symbol's common phase and timing by its decisions.

    `mmse` has the smaller mean squared error, but shrinks symbols on weak tones, which hard
    decisions on more than QPSK do not allow for.
    """

    def __init__(self, carrier: Carrier, modulation: str, method: str = "zf") -> None:
        self._carrier, self._qam = carrier, Qam(modulation)
        self._method = require_choice("the equalizer", method, EQUALIZERS)
        blank = np.zeros((1, int(carrier.data_mask.sum())), np.complex64)
        self._pilots = insert_pilots(carrier, blank)[0]

    def __call__(self, tones: Array, h: Array, noise: Array) -> Array:
        """[frame, data symbol] from `tones` [frame, antenna, symbol, tone] and `h`."""
        strength = power(h).sum(axis=1)
        floor = 1e-9 * strength.max(axis=1, keepdims=True) + np.float32(1e-37)
        symbols = (tones * (h.conj() / (strength + floor)[:, None])[:, :, None]).sum(axis=1)
        self._follow(symbols, strength / floor)
        if self._method == "mmse":
            symbols *= (strength / (strength + noise[:, None] + floor))[:, None]
        return np.asarray(symbols[:, self._carrier.data_mask])

    def _follow(self, symbols: Array, weights: Array) -> None:
        """Work outwards from the pilot, where the estimate holds, one symbol at a time."""
        carrier = self._carrier
        centre = int(np.median(carrier.pilot.symbols))
        total = np.maximum(weights.sum(axis=1, dtype=float), 1e-30)
        offset = carrier.tones - ((weights * carrier.tones).sum(axis=1) / total)[:, None]
        moment = np.maximum((weights * offset**2).sum(axis=1), 1e-30)
        # What turns each tone's phase error into those of the first tone and of the step.
        to_step = weights * offset / (2 * np.pi * moment[:, None])
        to_first = weights / (2 * np.pi * total[:, None]) + to_step * offset[:, :1]
        fit = np.stack([to_first, to_step], axis=1).astype(np.float32)
        for run in (range(centre, carrier.symbols_per_frame), range(centre - 1, -1, -1)):
            line, turn = np.zeros((len(symbols), 2)), np.ones_like(symbols[:, 0])
            for symbol in run:
                turned = symbols[:, symbol] * turn
                known, fixed = self._qam.nearest(turned), ~carrier.data_mask[symbol]
                known[:, fixed] = self._pilots[symbol, fixed]
                line -= inner(fit, np.ascontiguousarray((turned * known.conj()).imag)[:, None])
                turn = ramp(line[:, 0], line[:, 1], carrier.used_tones)
                symbols[:, symbol] *= turn
