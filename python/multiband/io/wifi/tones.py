"""The channels and tones of IEEE 802.11, and the turns that it gives to parts of a wide channel."""

import numpy as np

from ...core.arrays import Array, delay_matrix, power
from ...core.errors import MultibandError

SPACING_HZ = 312_500.0
# By width in MHz: the lowest and highest |k| that carry anything, and the pilots.
_USED = {20: (1, 28), 40: (2, 58), 80: (2, 122)}
PILOTS = {20: (7, 21), 40: (11, 25, 53), 80: (11, 39, 75, 103)}
LEGACY_EDGE = 26
# From each of these tones upwards, the sender turns the phase by so many degrees more.
TURNS_DEG = {20: {}, 40: {0: 90}, 80: {-64: 180, 0: 0, 64: 0}}

_SIDE_TONES, _MOST_PACKETS = 64, 256
_FLOOR = 1e-4  # of the noise, which eight-bit values always reach


def used_tones(width_mhz: int) -> Array:
    low, high = _USED[width_mhz]
    return np.concatenate([np.arange(-high, 1 - low), np.arange(low, high + 1)])


def channel_hz(number: int) -> float:
    if not (1 <= number <= 14 or 32 <= number <= 177):
        raise MultibandError(f"{number} is not a Wi-Fi channel")
    return 1e6 * (2484 if number == 14 else (2407 if number < 14 else 5000) + 5 * number)


def step_at(tones: Array, h: Array, seam: int) -> complex:
    """Evidence c of a jump in phase at a tone, in rows [packet, antenna, tone].

    A jump θ has the log-likelihood Re(c exp(−jθ)), for a Gaussian channel with the delay profile
    that the two sides show by themselves. Packets repeat one channel, so they count as one.
    """
    near = (tones >= seam - _SIDE_TONES) & (tones < seam + _SIDE_TONES)
    tones, upper, steps = tones[near], tones[near] >= seam, np.diff(tones[near])
    rows: Array = h[:: len(h) // _MOST_PACKETS + 1, :, near].astype(complex)
    rows = rows[np.isfinite(rows).all(axis=(1, 2)) & rows.any(axis=(1, 2))]
    if not len(rows) or upper.all() or not upper.any():
        return 0j
    even = (steps == steps.min()) & (upper[1:] == upper[:-1])
    slope = (
        np.angle((rows[..., 1:] * rows[..., :-1].conj())[..., even].sum(axis=(1, 2))) / steps.min()
    )
    rows *= np.exp(-1j * np.outer(slope, tones))[:, None]
    rows /= np.sqrt(power(rows).mean(axis=(1, 2), keepdims=True))
    flat, delays = rows.reshape(-1, len(tones)), 4 * _SIDE_TONES // steps.min()
    waves = delay_matrix(tones, np.arange(delays) / (4 * _SIDE_TONES))
    profile = np.zeros(delays)
    for side in (upper, ~upper):
        taper = (
            np.sin(
                np.pi
                * (tones - tones[side][0] + steps.min())
                / (np.ptp(tones[side]) + 2 * steps.min())
            )
            * side
        )
        profile += power((flat * taper) @ waves.conj()).mean(axis=0) / (taper @ taper)
    covariance = (waves * profile / (2 * delays)) @ waves.conj().T + _FLOOR * np.eye(len(tones))
    weighted = np.linalg.solve(covariance, (flat * upper).T)
    return complex(-2 * np.vdot((flat * ~upper).T, weighted) / len(rows))
