"""How widely the radios' delays and gains scatter: before any data, and as the data show it."""

import numpy as np

from ..core.arrays import Array, power
from ..kriging.offsets import DELAY, GAIN, OffsetPrior, Offsets
from ..kriging.subspace import Subspace

# Before any data: delays within about half a carrier's resolution, gains within about 3 dB.
_DELAY_SPREAD_CELLS, _GAIN_SPREAD = 0.4, 0.35
# Receivers that set their own timing and gain hide the channel's, so far more is left open.
_SELF_TIMED = 2.5
# That guess counts as much as this share of one measured offset.
_FIRST_WEIGHT = 0.25


def first_prior(subspace: Subspace, z: Array, gains: bool, self_timed: bool) -> OffsetPrior:
    mean = np.zeros((3, len(subspace.layout)))
    if gains:
        level = np.log(subspace.per_carrier(power(z).mean(axis=(0, 1))) / subspace.layout.sizes)
        away = (level - level.mean()) / 2
        # A small difference in level is as likely to be fading.
        mean[GAIN] = away * (np.abs(away).max() > 2 * _GAIN_SPREAD)
    factor = _SELF_TIMED if self_timed else 1
    spread_s = _DELAY_SPREAD_CELLS * subspace.window.cell_s
    return OffsetPrior(mean, factor * spread_s, factor * _GAIN_SPREAD)


def common_delay_prior(first: OffsetPrior) -> OffsetPrior:
    """No gains, and the carriers' delays tied together."""
    return OffsetPrior(first.mean, 2.5e-4 * first.delay_spread_s, 1e-4, first.delay_spread_s)


def revised_prior(
    first: OffsetPrior, now: OffsetPrior, offsets: Offsets, draws: float
) -> OffsetPrior:
    """What other `draws` of the channel say about a snapshot's offsets, fitted under `now`.

    Repeats of one draw share its errors, so they must not confirm each other.
    """
    carriers = first.mean.shape[1]
    away = (offsets.values - first.mean) * [[0], [1], [1]]
    # What all carriers have in common, on average, only says where the profile lies.
    usual = away.mean(axis=0) - (away.mean(axis=0) - away.mean(axis=(0, 2))[:, None]) / draws
    away -= usual
    shared_s = away[:, DELAY].mean(axis=1)
    away[:, DELAY] -= shared_s[:, None]
    root = offsets.root.reshape(len(away), 3, carriers, -1)
    variance = ((root - root.mean(axis=2, keepdims=True)) ** 2).sum(axis=(2, 3)).mean(axis=0)

    def spread(kind: int, present: float, guess: float) -> float:
        squares = draws * (away[:, kind] ** 2).sum(axis=1).mean()
        known = draws * max(carriers - 1 - variance[kind] / present**2, 0)
        return float(np.sqrt((squares + _FIRST_WEIGHT * guess**2) / (known + _FIRST_WEIGHT)))

    return OffsetPrior(
        first.mean + usual,
        spread(DELAY, now.delay_spread_s, first.delay_spread_s),
        spread(GAIN, now.gain_spread, first.gain_spread),
        float(np.sqrt(((shared_s**2).sum() + first.delay_spread_s**2) / (len(away) + 1))),
    )
