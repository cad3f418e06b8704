"""The channels and tones of IEEE 802.11, and the turns that it gives to parts of a wide channel."""

import numpy as np

from ...core.arrays import Array, energy
from ...core.errors import MultibandError

SPACING_HZ = 312_500.0
# By width in MHz: the lowest and highest |k| that carry anything, and the pilots.
_USED = {20: (1, 28), 40: (2, 58), 80: (2, 122)}
PILOTS = {20: (7, 21), 40: (11, 25, 53), 80: (11, 39, 75, 103)}
LEGACY_EDGE = 26
# From each of these tones upwards, the sender turns the phase by so many degrees more.
TURNS_DEG = {20: {}, 40: {0: 90}, 80: {-64: 180, 0: 0, 64: 0}}

_SIDE_TONES = 10
_MOST_ROWS = 4096


def used_tones(width_mhz: int) -> Array:
    low, high = _USED[width_mhz]
    return np.concatenate([np.arange(-high, 1 - low), np.arange(low, high + 1)])


def channel_hz(number: int) -> float:
    if not (1 <= number <= 14 or 32 <= number <= 177):
        raise MultibandError(f"{number} is not a Wi-Fi channel")
    return 1e6 * (2484 if number == 14 else (2407 if number < 14 else 5000) + 5 * number)


def step_deg(tones: Array, h: Array, seam: int) -> float:
    """The jump in phase at a tone: that which, taken out, leaves rows [..., tone] smoothest."""
    at = int(np.searchsorted(tones, seam))
    near = slice(max(at - _SIDE_TONES, 0), at + _SIDE_TONES)
    tones = tones[near]
    rows: Array = h[..., near].reshape(-1, len(tones))
    rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)][:_MOST_ROWS].astype(complex)
    upper, steps = tones >= seam, np.diff(tones)
    if not len(rows) or upper.all() or not upper.any():
        return 0.0
    even = (steps == steps.min()) & (upper[1:] == upper[:-1])
    slope = np.angle((rows[:, 1:] * rows[:, :-1].conj())[:, even].sum(axis=1)) / steps.min()
    rows *= np.exp(-1j * np.outer(slope, tones)) / np.sqrt(energy(rows))[:, None]
    # Paths within about 100 ns of the mean delay need a further degree for each 4 MHz.
    degree = 2 + round(np.ptp(tones) * SPACING_HZ / 4e6)
    places = 2 * (tones - tones[0]) / np.ptp(tones) - 1
    smooth = np.linalg.qr(np.polynomial.legendre.legvander(places, degree))[0]
    rough = np.eye(len(tones)) - smooth @ smooth.T
    return float(np.angle(-np.vdot((rows * ~upper) @ rough, (rows * upper) @ rough), deg=True))
