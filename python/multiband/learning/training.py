"""The likelihood of a covariance, with the carriers' offsets fitted and integrated out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernel import Kriging
from ..core.arrays import Array, energy, power
from ..core.coherence import FREE, Coherence
from ..kriging.offsets import DELAY, GAIN, OffsetFit, OffsetPrior, Offsets, perturbed, undo
from ..kriging.subspace import Subspace

# Before any data: delays within about half a carrier's resolution, gains within about 3 dB.
_DELAY_SPREAD_CELLS = 0.4
_GAIN_SPREAD = 0.35


@dataclass(frozen=True)
class Observation:
    """The training data as seen under one covariance."""

    cost: float  # minus the log likelihood
    subspace: Subspace
    covariance: Array
    whitener: Array  # row @ whitener has the identity as its covariance
    precision: Array
    offsets: Offsets
    w: Array  # [snapshot, antenna, rank], with the offsets undone

    @cached_property
    def white_root(self) -> Array:
        """R [rank, any] with R R^H as the posterior mean of w w^H, whitened."""
        rows = perturbed(self.subspace, self.w, self.offsets) @ self.whitener
        if len(rows) <= 2 * rows.shape[1]:
            return np.asarray(rows.T / np.sqrt(len(rows)))
        moment = rows.T @ rows.conj() / len(rows)
        return np.linalg.cholesky(moment + 1e-9 * moment.trace().real * np.eye(len(moment)))


class Training:
    """Snapshots `z` [snapshot, antenna, rank] that hold every carrier of the subspace.

    `left` [carrier] is the mean energy that a row has outside the subspace. Under `coherent`,
    `origin_reach_s` is how far the snapshots' delay origin may be from the transmitter's.
    If they are `drifting`, that origin differs from one snapshot to the next.
    """

    def __init__(
        self,
        subspace: Subspace,
        z: Array,
        left: Array,
        noise: Array,
        coherence: Coherence,
        origin_reach_s: float = 0.0,
        drifting: bool = False,
    ) -> None:
        self.subspace, self.z, self.noise, self.coherence = subspace, z, noise, coherence
        self._left, self._origin_reach_s = left, origin_reach_s
        self._row_count = z.shape[0] * z.shape[1]
        self.independent = 1.0  # how many independent draws of the channel the rows are worth
        self._accepted: Offsets | None = None
        mean = np.zeros((3, len(noise)))
        if self.coherence.delays:
            level = np.log(subspace.per_carrier(power(z).mean(axis=(0, 1))) / subspace.layout.sizes)
            away = (level - level.mean()) / 2
            # A small difference in level is as likely to be fading.
            mean[GAIN] = away * (np.abs(away).max() > 2 * _GAIN_SPREAD)
        self._first_mean, cell_s = mean, subspace.window.cell_s
        self.prior = OffsetPrior(mean, _DELAY_SPREAD_CELLS * cell_s, _GAIN_SPREAD)
        self._own_spreads = coherence.own_clocks
        if drifting and coherence.varies and not coherence.delays:
            # That is `free`, with no gains and with the carriers' delays tied together.
            self.coherence = FREE
            self.prior = OffsetPrior(mean, 1e-4 * cell_s, 1e-4, _DELAY_SPREAD_CELLS * cell_s)
        self._gain = mean[GAIN]

    @property
    def corrected_noise(self) -> Array:
        """Each carrier's noise variance once its usual gain is undone."""
        return np.asarray(self.noise * np.exp(-2 * self._gain))

    def phase_free_rows(self) -> Array:
        """Rows for use within carriers, where phases do not matter."""
        return (self.z * np.exp(-self._gain)[self.subspace.carrier]).reshape(self._row_count, -1)

    def observe(self, signal: Array, search: bool = False) -> Observation:
        """Fit the offsets under this covariance of the noiseless coefficients."""
        subspace, z = self.subspace, self.z
        covariance = signal + np.diag(self.corrected_noise[subspace.carrier])
        kriging = Kriging(covariance)
        whitener = kriging.whiten(np.eye(len(covariance)))
        precision = whitener.conj() @ whitener.T
        fit = OffsetFit(subspace, precision)
        weight = self.independent / self._row_count
        offsets = self._fit_offsets(fit, covariance, weight, search)
        if not self.coherence.varies:
            pooled = z.reshape(1, self._row_count, -1)
            misfit = fit.cost(pooled, offsets.values, self.prior, weight).sum()
            misfit -= offsets.log_volume.sum()
        else:
            misfit = weight * (fit.cost(z, offsets.values, self.prior) - offsets.log_volume).sum()
        w = z * undo(subspace, offsets.values)
        cost = self.independent * float(kriging.log_det) + float(misfit)
        return Observation(cost, subspace, covariance, whitener, precision, offsets, w)

    def _fit_offsets(
        self, fit: OffsetFit, covariance: Array, weight: float, search: bool
    ) -> Offsets:
        z = self.z
        if not self.coherence.phases:
            if self._origin_reach_s:
                return fit.origin_phases(z * np.sqrt(weight), self._origin_reach_s)
            return Offsets.known(len(self.noise))
        if self.coherence.constant:
            z = z.reshape(1, self._row_count, -1) * np.sqrt(weight)
        if not self.coherence.delays:
            return fit.phases(z)
        pooled = weight * self.coherence.constant
        if self._accepted is None:
            return fit.all_kinds(
                self.z, fit.search(z, covariance, self.prior), self.prior, 8, pooled
            )
        offsets = fit.all_kinds(self.z, self._accepted.values, self.prior, 4, pooled)
        if not search:
            return offsets
        fresh = fit.all_kinds(self.z, fit.search(z, covariance, self.prior), self.prior, 8, pooled)
        rows = self.z.reshape(len(z), -1, z.shape[-1])
        old, new = (fit.cost(rows, o.values, self.prior, pooled or 1) for o in (offsets, fresh))
        better = (new < old)[:, None, None]
        return Offsets(
            np.where(better, fresh.values, offsets.values),
            np.where(better, fresh.root, offsets.root),
        )

    def accept(self, seen: Observation) -> None:
        """Start later fits from these offsets."""
        self._accepted = seen.offsets

    def offset_information(self, seen: Observation, atoms: Array, pulled: Array) -> Array:
        """R with R R^T as the Fisher information, on each atom's power, that offsets use up.

        `pulled` holds Q a for each of the `atoms` a. The information is that of one row.
        """
        subspace, count = self.subspace, len(self.noise)
        if not self.coherence.phases:
            return np.zeros((len(atoms), 0))
        # Each offset changes the covariance C by D C + C D^H, for a diagonal D.
        kinds = (1j, -2j * np.pi * subspace.node_hz, 1)[: 3 if self.coherence.delays else 1]
        member = subspace.carrier == np.arange(count)[:, None]
        changes = np.concatenate([kind * member for kind in kinds])
        changes = self.prior.root[: len(changes), : len(changes)] @ changes
        cross = 2 * ((pulled.conj() * atoms) @ changes.T).real
        own = 2 * (changes.conj() @ (seen.precision * seen.covariance.T) @ changes.T).real
        own += 2 * (changes @ changes.T).real
        sharing = self.independent if self.coherence.constant else self.z.shape[1]
        values, axes = np.linalg.eigh(own)
        return np.asarray(cross @ (axes / np.sqrt(np.abs(values) + 1 / sharing)))

    def update(self, seen: Observation, least_noise: Array | None) -> None:
        """Re-estimate everything but the covariance. The noise stays if `least_noise` is None."""
        self.accept(seen)
        self.independent = self._count_independent(seen)
        subspace, noise = self.subspace, self.corrected_noise
        if least_noise is not None:
            residual = energy(seen.whitener.conj() @ seen.white_root)
            inside = noise * self.noise * subspace.per_carrier(residual)
            freedom = noise * subspace.per_carrier(seen.precision.diagonal().real)
            # Only a carrier with few spare tones needs the residual within the subspace.
            use = subspace.spare < 32
            estimate = (self._left + use * inside) / np.maximum(subspace.spare + use * freedom, 0.1)
            self.noise = np.maximum(estimate, least_noise)
        if self.coherence.delays:
            self._gain = seen.offsets.values[:, GAIN].mean(axis=0)
        if self._own_spreads:
            self.prior = self._spread_of(seen.offsets)

    def _spread_of(self, offsets: Offsets) -> OffsetPrior:
        count = len(offsets.values)
        mean = (offsets.values.sum(axis=0) + self._first_mean) / (count + 1)
        mean[0] = 0
        spreads = []
        for kind, now, first in (
            (DELAY, self.prior.delay_spread_s, _DELAY_SPREAD_CELLS * self.subspace.window.cell_s),
            (GAIN, self.prior.gain_spread, _GAIN_SPREAD),
        ):
            squares = ((offsets.values[:, kind] - mean[kind]) ** 2).mean(axis=1).sum()
            known = (1 - offsets.variance[:, kind] / now**2).mean() * (count - 1)
            spreads.append(float(np.sqrt((squares + first**2) / (max(known, 0) + 1))))
        return OffsetPrior(mean, *spreads)

    def _count_independent(self, seen: Observation) -> float:
        """From how much more alike the rows are than independent draws would be."""
        count = self._row_count
        if count == 1:
            return 1.0
        noise = self.corrected_noise[self.subspace.carrier]
        # Whitened, the signal has the eigenvalues of I − Q N, and noise alone has none.
        wiener = np.eye(len(noise)) - seen.precision * noise
        rows = seen.w.reshape(count, -1)
        alike = power(rows.conj() @ (wiener @ seen.precision) @ rows.T)
        own = np.sqrt(alike.diagonal())
        found = (alike.sum() - alike.trace()) / max(own.sum() ** 2 - alike.trace(), 1e-300)
        size, square = wiener.trace().real, (wiener * wiener.T).sum().real
        chance = square / max(size**2, 1e-300)
        if_static = max(chance * square, chance + 0.1)
        # While the profile is too smooth it understates chance. Distant rows then show it.
        distant = np.triu(np.ones_like(alike), count // 2)
        far_apart = (distant * alike).sum() / max(own @ distant @ own, 1e-300)
        usual = max(1.3 * chance, min(1.1 * far_apart, 0.3 * if_static) * (count >= 16))
        repeated = np.clip((found - usual) / (if_static - chance), 0, 1)
        # Near copies show even among many other draws, as with a few static links or streams.
        copies = (alike > 0.9 * np.outer(own, own)).mean() - 1 / count
        repeated = max(repeated, copies - 2 * 0.1 ** (1 / max(far_apart, chance, 1e-3) - 1))
        return float(count / (1 + (count - 1) * min(repeated, 1)))
