"""The known symbols of a frame, and their place among the data."""

from functools import lru_cache

import numpy as np

from ...carrier.gold import gold_qpsk
from ...core.arrays import Array
from ...core.plan import Carrier
from .sequences import best_roots, cazac, dmrs, own_pilot

_FILLER_SEED = 0x2545F491


@lru_cache(maxsize=128)
def pilot_grid(carrier: Carrier) -> Array:
    """The pilots [pilot symbol, used tone], with zeros elsewhere."""
    pilot, count = carrier.pilot, carrier.comb_tones
    grid = np.zeros(carrier.pilot_mask.shape, complex)
    comb = grid[:, pilot.comb_offset :: pilot.comb]
    if pilot.kind == "custom":
        grid[:] = pilot.values
    elif pilot.kind == "dmrs":
        comb[:] = [dmrs(symbol, pilot.scrambling_id, count) for symbol in pilot.symbols]
    elif pilot.kind == "own":
        comb[:] = [
            own_pilot(carrier.center_hz, pilot.scrambling_id, symbol, count)
            for symbol in pilot.symbols
        ]
    else:
        # Each pilot symbol has a root of its own, so that it marks its place in the frame.
        # So has each comb, or one user's pilot would pass for another's under a CFO.
        others = np.roll(best_roots(count), -pilot.comb_offset * len(comb)).tolist()
        roots = list(dict.fromkeys([pilot.root or others[0], *others]))
        comb[:] = [cazac(count, roots[row % len(roots)]) for row in range(len(comb))]
    grid *= carrier.pilot_mask
    grid.flags.writeable = False
    return grid


def ghost_delays_s(carrier: Carrier) -> list[float]:
    """The delay that a shift by one tone mimics, for each pilot symbol that is a chirp."""
    pilots = pilot_grid(carrier)
    steps = pilots[:, 1:] * pilots[:, :-1].conj()
    bends = steps[:, 1:] * steps[:, :-1].conj()
    chirps = bends.sum(axis=1)[np.abs(bends.sum(axis=1)) > 0.5 * np.abs(bends).sum(axis=1)]
    return (np.angle(chirps) / (2 * np.pi * carrier.spacing_hz)).tolist()


def data_count(carrier: Carrier) -> int:
    return int(carrier.data_mask.sum())


def filler(carrier: Carrier) -> Array:
    """The fixed QPSK that stands in for data. It lets every cyclic prefix measure the CFO."""
    return gold_qpsk(_FILLER_SEED + carrier.pilot.comb_offset, data_count(carrier))


def insert_pilots(carrier: Carrier, data: Array) -> Array:
    """Grids [frame, symbol, used tone] from `data` [frame, data symbol]."""
    grid = np.zeros((len(data), *carrier.data_mask.shape), np.result_type(data, np.complex64))
    grid[:, list(carrier.pilot.symbols)] = pilot_grid(carrier)
    grid[:, carrier.data_mask] = data
    return grid
