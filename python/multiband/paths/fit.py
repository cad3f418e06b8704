"""Maximum-likelihood paths, together with the carriers' unknowns, and their Cramér-Rao bound.

The gains enter linearly and are projected out. Levenberg-Marquardt moves the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, power
from ..core.coherence import Coherence
from .space import Space


@dataclass(frozen=True)
class Fit:
    delay_s: Array
    sine: Array
    offsets: Array  # the weights of the Fitter's offset patterns
    gains: Array  # [column, path]
    residual: Array  # [column, antenna × node]
    basis: Array  # [path, antenna × node]
    cost: float

    def __len__(self) -> int:
        return len(self.delay_s)


@dataclass(frozen=True)
class Spreads:
    """Standard deviations for each path."""

    delay_s: Array
    sine: Array
    power_db: Array


def offset_patterns(space: Space, coherence: Coherence) -> Array:
    """[pattern, node]: the logarithms of the changes that the carriers' unknowns can make.

    What all carriers share belongs to the channel, so each pattern sums to zero over them.
    """
    carriers = np.unique(space.carrier)
    if not coherence.phases or len(carriers) < 2:
        return np.zeros((0, len(space.carrier)), complex)
    member = space.carrier == carriers[:, None]
    contrasts = np.eye(len(carriers))[1:] - 1 / len(carriers)
    patterns = [1j * contrasts @ member]
    if coherence.delays:
        away_hz = space.freq_hz - (member @ space.freq_hz / member.sum(axis=1)) @ member
        patterns += [
            contrasts @ (member * 1j * away_hz / max(np.abs(away_hz).max(), 1)),
            contrasts @ member,
        ]
    return np.concatenate(patterns)


class Fitter:
    """Fits `values` [column, antenna, node]. Columns share their paths, but not the gains.

    `weights` [node] are one over the noise's standard deviation, up to a common factor.

    Two paths can merge into huge gains that cancel, and so imitate an unresolved cluster. A loose
    Gaussian prior on the gains prevents that if the weighted `noise` is known, and else a limit.
    """

    def __init__(
        self, space: Space, values: Array, weights: Array, patterns: Array, noise: float = 0.0
    ) -> None:
        self.space, self.patterns, self._weights = space, patterns, weights
        self.values = (values * weights).reshape(len(values), -1)
        total = float(power(self.values).sum())
        unit_path = space.antennas * space.tones * float(np.mean(weights**2))
        self._ridge = noise * len(values) * unit_path / (4 * total)
        self._most_energy = np.inf if noise else 10 * total
        self._per_delay = np.tile(-2j * np.pi * (space.freq_hz - space.center_hz), space.antennas)
        self._per_sine = 1j * space.phase_per_sine().ravel()
        self._per_offset = np.tile(patterns, space.antennas)

    def scaling(self, offsets: Array) -> Array:
        """What the carriers' offsets and the weights do to each node."""
        return np.asarray(self._weights * np.exp(offsets @ self.patterns))

    def at(self, delay_s: Array, sine: Array, offsets: Array) -> Fit:
        basis = (self.space.columns(delay_s, sine) * self.scaling(offsets)).reshape(
            len(sine), self.space.size
        )
        gains = self._regress(basis, self.values)
        residual = self.values - gains @ basis
        strength, each = power(gains).sum(axis=0), power(basis).sum(axis=1)
        cost = power(residual).sum() + self._ridge * strength.sum()
        cost += 0.01 * max(strength @ each - self._most_energy, 0)
        return Fit(delay_s, sine, offsets, gains, residual, basis, float(cost))

    def _regress(self, basis: Array, rows: Array) -> Array:
        ties = basis.conj() @ basis.T
        ties += np.diag(1e-10 * ties.diagonal() + self._ridge)
        return np.asarray(np.linalg.solve(ties, basis.conj() @ rows.T).T)

    def _slopes(self, fit: Fit, with_offsets: bool) -> tuple[Array, Array]:
        """The model's derivatives [unknown, column, value] without what the gains can absorb,
        and the gains [unknown, column, path] that absorb it."""
        each = fit.gains.T[:, :, None] * fit.basis[:, None]
        slopes = [each * self._per_delay] * self.space.has_delay
        slopes += [each * self._per_sine] * self.space.has_angle
        slopes += [self._per_offset[:, None] * each.sum(axis=0)] * with_offsets
        stacked = np.concatenate([each[:0], *slopes])
        absorbed = self._regress(fit.basis, stacked.reshape(-1, self.space.size))
        absorbed = np.ascontiguousarray(absorbed).reshape(*stacked.shape[:2], len(fit))  # see blas
        return (stacked - absorbed @ fit.basis).reshape(len(stacked), fit.residual.size), absorbed

    def _moved(self, fit: Fit, step: Array) -> Fit:
        count, delays = len(fit), len(fit) * self.space.has_delay
        sines = delays + count * self.space.has_angle
        return self.at(
            fit.delay_s + (step[:delays] if delays else 0),
            np.clip(fit.sine + (step[delays:sines] if sines > delays else 0), -2, 2),
            fit.offsets + (np.clip(step[sines:], -1, 1) if len(step) > sines else 0),
        )

    def polish(self, fit: Fit, steps: int, with_offsets: bool) -> Fit:
        damping = 1e-4
        for _ in range(steps if len(fit) else 0):
            slopes = self._slopes(fit, with_offsets)[0].view(float)
            curvature, pull = slopes @ slopes.T, slopes @ fit.residual.ravel().view(float)
            scale = np.sqrt(curvature.diagonal()) + 1e-300
            for _ in range(6):
                damped = curvature / scale / scale[:, None] + damping * np.eye(len(scale))
                trial = self._moved(fit, np.linalg.solve(damped, pull / scale) / scale)
                if trial.cost < fit.cost:
                    break
                damping = 20 * damping + 1e-4
            else:
                break
            gain, fit, damping = fit.cost - trial.cost, trial, max(damping / 10, 1e-12)
            if gain < 1e-3 * fit.cost / fit.residual.size:
                break
        return fit

    def merged(self, fit: Fit) -> Fit:
        """With one path for each pair that nearly coincides and mostly cancels."""
        while len(fit) > 1:
            ties = fit.basis.conj() @ fit.basis.T
            each = power(fit.gains).sum(axis=0) * ties.diagonal().real
            together = np.add.outer(each, each) + 2 * (ties * (fit.gains.conj().T @ fit.gains)).real
            alike = power(ties) > 0.97 * np.outer(ties.diagonal(), ties.diagonal()).real
            pairs = np.argwhere(np.triu(alike & (together < np.add.outer(each, each) / 4), 1))
            if not len(pairs):
                break
            delay_s, sine = (
                np.append(np.delete(x, pairs[0]), x[pairs[0]].mean())
                for x in (fit.delay_s, fit.sine)
            )
            fit = self.at(delay_s, sine, fit.offsets)
        return fit

    def spreads(self, fit: Fit, noise: float) -> Spreads:
        """The Cramér-Rao bound at these paths, for a weighted noise variance of `noise`."""
        count, space = len(fit), self.space
        slopes, absorbed = self._slopes(fit, True)
        information = slopes.view(float) @ slopes.view(float).T
        scale = np.sqrt(information.diagonal()) + 1e-100
        loaded = information / scale / scale[:, None] + 1e-13 * np.eye(len(scale))
        covariance = noise / 2 * np.linalg.inv(loaded) / scale / scale[:, None]
        spread = np.sqrt(np.abs(covariance.diagonal()))
        delays = count * space.has_delay

        strength = power(fit.gains).sum(axis=0) + 1e-300
        moves = 2 * (absorbed * fit.gains.conj()).real.sum(axis=1) / strength
        alone = np.linalg.pinv(fit.basis.conj() @ fit.basis.T, hermitian=True).diagonal().real
        relative = 2 * noise * np.abs(alone) / strength + np.einsum(
            "ip,ij,jp->p", moves, covariance, moves
        )
        unknown = np.full(count, np.nan)
        return Spreads(
            spread[:delays] if delays else unknown,
            spread[delays : delays + count] if space.has_angle else unknown,
            10 / np.log(10) * np.sqrt(np.abs(relative)),
        )


def cramer_rao(
    space: Space, coherence: str, delay_s: Array, sine: Array, gains: Array, noise: float
) -> Spreads:
    """The least standard deviations of unbiased estimates of these paths, from one snapshot."""
    values = np.tensordot(gains, space.columns(delay_s, sine), 1)[None]
    patterns = offset_patterns(space, Coherence.of(coherence))
    fitter = Fitter(space, values, np.ones(len(space.freq_hz)), patterns)
    fit = fitter.at(delay_s, sine, np.zeros(len(patterns)))
    return fitter.spreads(replace(fit, gains=gains[None]), noise)
