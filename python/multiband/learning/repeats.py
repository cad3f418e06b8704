"""Snapshots that repeat one channel. They lower the noise, but are one draw from the profile."""

import numpy as np

from ..core.arrays import Array, power
from ..kriging.offsets import DELAY, GAIN, PHASE, undo
from ..kriging.subspace import Subspace


def match_snapshots(
    subspace: Subspace, z: Array, noise: Array, own_phases: bool, delays: str = "none"
) -> tuple[Array, float]:
    """Offsets [snapshot, kind, carrier] that make two or more snapshots most alike.

    Also returns how much they still scatter, relative to the noise.
    Each snapshot may have a gain and a phase, a phase for each carrier if `own_phases`, and
    `delays` that are "none", "common" to its carriers, or their "own".
    """
    weight = 1 / noise[subspace.carrier]
    template = z[np.argmax(power(z).sum(axis=1) @ weight)]
    values = np.zeros((len(z), 3, len(noise)))
    for _ in range(3):
        products = (z * template.conj()).sum(axis=1) * weight
        if delays != "none":
            values[:, DELAY] = _best_delays(subspace, products, delays == "common")
            values[:, DELAY] -= values[:, DELAY].mean(axis=0)
            products *= np.exp(
                2j * np.pi * subspace.node_hz * values[:, DELAY][:, subspace.carrier]
            )
        matched = subspace.per_carrier(products)
        if not own_phases:
            matched[:] = matched.sum(axis=1, keepdims=True)
        values[:, PHASE], values[:, GAIN] = np.angle(matched), 0
        w = z * undo(subspace, values)
        size = (w * template.conj()).real.sum(axis=1) @ weight
        size = np.maximum(size / size.mean(), 1e-3)
        template = np.tensordot(size, w, 1) / (size @ size)
    scatter = (power(w - size[:, None, None] * template).sum(axis=(0, 1)) @ weight) / (len(z) - 1)
    values[:, GAIN] = np.log(size)[:, None]
    return values, float(scatter / template.size)


def _best_delays(subspace: Subspace, products: Array, common: bool) -> Array:
    """The delays that maximise each carrier's |Σ product × exp(j2πνd)|, or the sum of those."""
    step_s = subspace.window.cell_s / 8
    best_s = np.zeros((len(products), len(subspace.slices)))
    for reach in (16, 4, 4, 4, 4, 4):
        trial_s = step_s * np.arange(-reach, reach + 1)
        turns = np.exp(2j * np.pi * np.outer(subspace.node_hz, trial_s))
        moved = products * np.exp(2j * np.pi * subspace.node_hz * best_s[:, subspace.carrier])
        score = np.stack([np.abs(moved[:, own] @ turns[own]) for own in subspace.slices], axis=1)
        best_s += trial_s[(score.sum(axis=1, keepdims=True) if common else score).argmax(axis=2)]
        step_s /= 4
    return best_s
