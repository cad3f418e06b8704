"""Everything that has been learned about the channel and the radios, and its use on snapshots."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._kernel import Kriging
from ..arrays import Array, energy
from .layout import Layout
from .offsets import (
    COHERENCE_MODELS,
    GAIN,
    PHASE,
    OffsetFit,
    OffsetPrior,
    Offsets,
    gram,
    phase_offsets,
    undo,
)
from .priors import DelayProfile
from .subspace import Subspace, Window


@dataclass(frozen=True)
class Solution:
    """Stitched snapshots. Every array starts with the snapshot axis."""

    z: Array  # the coefficients, with the offsets still in
    offsets: Offsets
    present: Array  # [snapshot, carrier]
    noise_level: Array  # the noise, relative to the model's
    misfit: Array  # whitened energy for each coefficient: about one if the model holds
    jumped: Array  # True where the phases are not the constant ones of the model
    unlikely: Array  # True where the snapshot has jumped, or its misfit is beyond chance
    scale: Array  # the factor on the model's variance

    def __getitem__(self, index: slice) -> "Solution":
        offsets = Offsets(self.offsets.values[index], self.offsets.root[index])
        rest = (self.present, self.noise_level, self.misfit, self.jumped, self.unlikely, self.scale)
        return Solution(self.z[index], offsets, *(values[index] for values in rest))


@dataclass(frozen=True)
class Posterior:
    """The factorised covariance of the coefficients that are `kept`."""

    kept: Array
    kriging: Kriging
    covariance: Array  # of all coefficients
    whitener: Array  # row @ whitener is white
    precision: Array  # zero outside the kept ones


@dataclass(frozen=True, eq=False)
class Model:
    layout: Layout
    coherence: str
    window: Window
    profile: DelayProfile
    draws: float  # how many independent draws of the channel it was learned from
    doubt: float  # the factor on the variance for not knowing the profile
    noise: Array  # [carrier], of one measured tone
    least_noise: Array  # [carrier]; less than this is not taken as a change of level
    offset_prior: OffsetPrior
    constant: Offsets  # the solution under `coherent` and `locked`
    _posteriors: dict[bytes, Posterior] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def subspace(self) -> Subspace:
        return Subspace(self.layout, self.window)

    @cached_property
    def atoms(self) -> Array:
        return self.subspace.atoms(self.profile.delay_s)

    @cached_property
    def _covariance(self) -> Array:
        noise = self.noise * np.exp(-2 * self.offset_prior.mean[GAIN])
        signal = (self.atoms.T * self.profile.power) @ self.atoms.conj()
        return np.asarray(signal + np.diag(noise[self.subspace.carrier]))

    def posterior(self, present: Array) -> Posterior:
        """For snapshots that hold just these carriers."""
        key = present.tobytes()
        if key not in self._posteriors:
            if len(self._posteriors) >= 16:
                del self._posteriors[next(iter(self._posteriors))]
            kept = np.flatnonzero(present[self.subspace.carrier])
            kriging = Kriging(self._covariance[np.ix_(kept, kept)])
            whitener = np.zeros((len(self.subspace), len(kept)), complex)
            whitener[kept] = kriging.whiten(np.eye(len(kept)))
            precision = whitener.conj() @ whitener.T
            self._posteriors[key] = Posterior(kept, kriging, self._covariance, whitener, precision)
        return self._posteriors[key]

    def solve(self, tones: Array, present: Array) -> Solution:
        """Stitch `tones` [snapshot, antenna, tone], which are zero where a carrier is absent."""
        subspace = self.subspace
        z, left = subspace.project(tones)
        level = noise_level(subspace, left / z.shape[1], present, self.noise, self.least_noise)
        values = np.empty((len(z), 3, len(self.layout)))
        root = np.empty((len(z), *self.root_shape))
        misfit, jumped = np.empty(len(z)), np.zeros(len(z), bool)
        for pattern, index in by_pattern(present):
            posterior = self.posterior(pattern)
            own = z[index] / np.sqrt(level[index])[:, None, None]
            offsets = self._offsets(posterior, own)
            values[index], root[index] = offsets.values, offsets.root
            w = own * undo(subspace, offsets.values)
            white = w.reshape(-1, w.shape[2]) @ posterior.whitener
            cost = energy(white.reshape(len(w), -1))
            misfit[index] = cost / (w.shape[1] * len(posterior.kept))
            if self.coherence in ("coherent", "locked"):
                jumped[index] = self._has_jumped(posterior, w, cost)

        # What all carriers share belongs to the channel.
        shared_gain = (values[:, GAIN] * present).sum(axis=1) / present.sum(axis=1)
        values[:, GAIN] -= shared_gain[:, None]
        excess = np.maximum(misfit - 3 / np.sqrt(z[0].size), 1)
        scale = level * excess * np.exp(2 * shared_gain)
        unlikely = jumped | (misfit > 2 + 6 / np.sqrt(z[0].size))
        return Solution(z, Offsets(values, root), present, level, misfit, jumped, unlikely, scale)

    def shared_delay(self, tones: Array) -> Array:
        """How much later than the profile each snapshot's whole channel is, in seconds."""
        posterior = self.posterior(np.ones(len(self.layout), bool))
        z = self.subspace.coefficients(tones) * undo(self.subspace, self.constant.values)
        return OffsetFit(self.subspace, posterior.precision).shared_delay(z, posterior.covariance)

    @property
    def root_shape(self) -> tuple[int, ...]:
        size = len(self.layout) * (3 if self.coherence == "free" else 1)
        return (
            (size, size) if self.coherence in ("retuned", "free") else self.constant.root.shape[1:]
        )

    def _offsets(self, posterior: Posterior, z: Array) -> Offsets:
        if self.coherence in ("coherent", "locked"):
            return self.constant
        fit = OffsetFit(self.subspace, posterior.precision)
        if self.coherence == "retuned":
            return fit.phases(z)
        start = fit.search(z, posterior.covariance, self.offset_prior)
        return fit.all_kinds(z, start, self.offset_prior, 10)

    def _has_jumped(self, posterior: Posterior, w: Array, cost: Array) -> Array:
        """Whether phases of its own would explain a snapshot far better."""
        ties = gram(self.subspace, posterior.precision, w, w)
        u = np.exp(-1j * phase_offsets(ties).values[:, PHASE])
        best = np.einsum("sk,skl,sl->s", u.conj(), ties, u).real
        usual = np.maximum(best / (w.shape[1] * len(posterior.kept)), 1)
        return np.asarray(cost - best > usual * (18 + len(self.layout)))

    def to_arrays(self) -> dict[str, Array]:
        """Flat real arrays, from which `from_arrays` rebuilds the model."""
        prior, window = self.offset_prior, self.window
        scalars = [COHERENCE_MODELS.index(self.coherence), window.cell_s, window.tolerance]
        scalars += [
            self.draws,
            self.doubt,
            prior.delay_spread_s,
            prior.gain_spread,
            prior.shared_spread_s,
        ]
        return {
            "scalars": np.array([*scalars, self.constant.kinds]),
            "cells": np.array(window.cells, float),
            "delay_s": self.profile.delay_s,
            "power": self.profile.power,
            "noise": self.noise,
            "least_noise": self.least_noise,
            "offset_mean": prior.mean.ravel(),
            "constant": self.constant.values.ravel(),
            "constant_root": self.constant.root.ravel(),
        }

    @classmethod
    def from_arrays(cls, layout: Layout, arrays: Mapping[str, Array]) -> "Model":
        coherence, cell_s, tolerance, draws, doubt, *spreads, kinds = arrays["scalars"].tolist()
        rows = int(kinds) * len(layout)
        root = arrays["constant_root"]
        return cls(
            layout,
            COHERENCE_MODELS[int(coherence)],
            Window(cell_s, tuple(arrays["cells"].astype(int).tolist()), tolerance),
            DelayProfile(arrays["delay_s"], arrays["power"]),
            draws,
            doubt,
            arrays["noise"],
            arrays["least_noise"],
            OffsetPrior(arrays["offset_mean"].reshape(3, -1), *spreads),
            Offsets(arrays["constant"].reshape(1, 3, -1), root.reshape(1, rows, len(root) // rows)),
        )


def noise_level(
    subspace: Subspace, left: Array, present: Array, noise: Array, least_noise: Array
) -> Array:
    """Each snapshot's noise relative to `noise`, or one if they do not clearly differ."""
    spare = subspace.spare * present
    found = np.maximum(left, least_noise * spare)
    count = np.maximum(spare.sum(axis=1), 1)
    level = (found / noise * (spare > 0)).sum(axis=1) / count
    return np.where((count >= 16) & (np.abs(np.cbrt(level) - 1) > 1.5 / np.sqrt(count)), level, 1)


def by_pattern(present: Array) -> Iterator[tuple[Array, Array | slice]]:
    """Each distinct row of `present`, with the snapshots that have it."""
    if (present == present[0]).all():
        yield present[0], slice(None)
        return
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        yield pattern, np.flatnonzero(which.ravel() == number)
