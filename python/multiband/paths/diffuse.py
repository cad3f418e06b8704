"""The diffuse part of a channel: a Gaussian process with a profile of three exponentials.

From one onset, the room's reverberation decays, and a weak tail decays more slowly. A weak skirt
rises up to the onset. It takes what no causal channel has: ripple, and the sidelobes of filters.
A profile p·exp(−(τ − onset) / decay) / decay has the covariance
p·exp(−j2πΔf·onset) / (1 + j2πΔf·decay).
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, power
from .fit import Fit, Fitter
from .problem import Problem

# A path or a diffuse part this far below the strongest does not count as the first arrival.
FIRST_ARRIVAL_SHARE = 0.01
# The parameters: the onset in cells, and the logarithms of three powers and three decays in cells.
# Powers are in units of the weighted noise.
ONSET, POWERS, DECAYS = 0, slice(1, 4), slice(4, 7)
_DIRECTIONS = np.array([1, 1, -1])
# Their normal priors are wide. They only hold what the values leave open.
_PRIOR_SPREADS = np.array([np.inf, 5, 4, 4, 1.5, 1, 1])
_START_SHARES, _START_DECAYS = np.array([1, 3e-3, 1e-6]), np.array([1, 5, 1])
_LONGEST_STEPS = np.array([0.5, 3, 3, 3, 0.7, 0.7, 0.7])


@dataclass(frozen=True)
class Scattering:
    """A diffuse part, and the paths that were fitted in it."""

    parameters: Array
    covariance: Array  # of the parameters
    fitter: Fitter
    fit: Fit
    cost_nats: float  # of choosing the parameters

    @property
    def onset_s(self) -> float:
        return float(self.parameters[ONSET] * self.fitter.space.cell_s)

    @property
    def powers(self) -> Array:
        return np.asarray(np.exp(self.parameters[POWERS]) * self.fitter.noise(self.fit))


class Profile:
    """The diffuse parts that one problem's values might hold. Bands scatter independently."""

    def __init__(self, problem: Problem) -> None:
        self.problem, space = problem, problem.space
        self._turns = 2j * np.pi * space.cell_s * np.subtract.outer(space.away_hz, space.away_hz)
        self._together = space.in_band.T @ space.in_band

    def _frame(self, onset: float) -> Array:
        """The covariance of a unit path at the onset, in the weighted values."""
        space = self.problem.space
        path = self.problem.weights * space.atoms(np.array([onset * space.cell_s]))[0]
        return np.asarray(np.outer(path, path.conj()) * self._together)

    def _parts(self, parameters: Array) -> Array:
        decays = _DIRECTIONS * np.exp(parameters[DECAYS])
        return np.asarray(1 / (1 + decays[:, None, None] * self._turns))

    def fitter(self, parameters: Array, fit: Fit, direct: float = 0.0) -> Fitter:
        """With a `direct` path of this mean power at the onset. The noise is as `fit` shapes it."""
        profile = np.tensordot(np.exp(parameters[POWERS]), self._parts(parameters), 1) + direct
        covariance = profile * self._frame(parameters[ONSET])
        noise = np.exp(-2 * (fit.shape @ self.problem.shapes[: len(fit.shape)]).real)
        # Rounding must not cost the covariance its smallest eigenvalues.
        covariance.flat[:: len(noise) + 1] += noise + 1e-13 * covariance.diagonal().real.sum()
        return Fitter(self.problem, covariance)

    def _guess(self, white: Fitter, fit: Fit) -> Array:
        """From the leading edge and the width of what the paths leave in the delay spectrum."""
        problem, space = self.problem, self.problem.space
        low_hz, high_hz = space.edges_hz[space.carrier].T
        taper = np.sin(np.pi * np.clip((space.freq_hz - low_hz) / (high_hz - low_hz), 0.02, 0.98))
        rest = white.matched(fit).conj() * taper
        spectrum = np.zeros(len(space.trial_delay_s))
        for k in range(len(space.band)):
            own = space.carrier == k
            spectrum += power(rest[..., own] @ space.trial_atoms[:, own].T).sum(axis=(0, 1))
        cells = space.trial_delay_s / space.cell_s
        strong = cells[spectrum >= 0.2 * spectrum.max()]
        blur = 0.9 / (float(np.diff(space.edges_hz).max()) * space.cell_s)
        onset = min(strong[0] + blur / 2, cells[spectrum.argmax()] - 0.25)
        decay = max((strong[-1] - strong[0] - blur) / 2, 0.5)
        level = problem.mean_power * fit.cost / problem.energy
        powers = np.maximum(level * _START_SHARES, 1e-300)
        return np.concatenate([[onset], np.log(powers), np.log(decay * _START_DECAYS)])

    def _bounded(self, parameters: Array, noise: float) -> Array:
        space = self.problem.space
        level = np.log(self.problem.mean_power / noise)
        first, last = np.divide(space.window_s, space.cell_s)
        longest = np.log(last - first)
        low = [first, *[level - 30] * 3, *[np.log(0.05)] * 3]
        high = [last, level + 2, level + 2, level + np.log(FIRST_ARRIVAL_SHARE), *[longest] * 3]
        return np.asarray(np.clip(parameters, low, high))

    def _slopes(self, parameters: Array, fitter: Fitter, fit: Fit) -> tuple[Array, Array]:
        """The gradient of the nats, and the mean of their observed and expected curvature."""
        problem, nodes = self.problem, len(self.problem.weights)
        parts = self._parts(parameters)
        each = np.exp(parameters[POWERS])[:, None, None] * parts
        each *= self._frame(parameters[ONSET])
        changes = np.concatenate([[-self._turns * each.sum(axis=0)], each, each * (parts - 1)])
        whitener = fitter.whiten(np.diag(1 / problem.weights))
        precision = whitener @ whitener.conj().T  # its transpose
        solved = fitter.matched(fit).reshape(-1, nodes) / problem.weights / fitter.noise(fit) ** 0.5
        moved = (changes.reshape(-1, nodes) @ solved.T).reshape(len(changes), nodes, -1)
        moved = np.ascontiguousarray(moved.swapaxes(1, 2))
        explained = (moved * solved.conj()).real.sum(axis=(1, 2))
        expected = (changes.reshape(len(changes), -1) @ precision.ravel()).real
        white = (moved.reshape(-1, nodes) @ whitener).reshape(len(changes), -1).view(float)
        curvature = white @ white.T - np.outer(explained, explained) / problem.count
        return problem.columns * problem.space.antennas * expected - explained, curvature

    def learn(self, fit: Fit, start: Array | None = None, steps: int = 25) -> Scattering:
        """The likeliest diffuse part beside these paths, which move with it."""
        white, space = Fitter(self.problem), self.problem.space
        centre = self._guess(white, white.like(fit))
        spreads = np.append(space.extent_s / space.cell_s / np.sqrt(2 * np.pi), _PRIOR_SPREADS[1:])

        def settled(parameters: Array, fit: Fit) -> tuple[float, Array, Fitter, Fit]:
            fitter = self.fitter(parameters, fit)
            fit = fitter.polish(fitter.like(fit), 2, nats=0.3)
            unusual = np.sum(((parameters - centre) / _PRIOR_SPREADS) ** 2) / 2
            return fitter.nats(fit) + unusual, parameters, fitter, fit

        nats, parameters, fitter, fit = settled(
            self._bounded(centre, 1.0) if start is None else start, fit
        )
        for _ in range(steps):
            gradient, curvature = self._slopes(parameters, fitter, fit)
            gradient += (parameters - centre) / _PRIOR_SPREADS**2
            curvature += np.diag(spreads**-2.0)
            before, damping = nats, np.zeros(len(gradient))
            for _ in range(4):
                # Damp each parameter whose step is too long, so that the others keep theirs.
                for _ in range(8):
                    step = -np.linalg.solve(curvature + np.diag(damping), gradient)
                    excess = np.maximum(np.abs(step) / _LONGEST_STEPS - 1, 0)
                    if excess.max() < 0.2:
                        break
                    damping += excess / np.linalg.inv(curvature + np.diag(damping)).diagonal()
                trial = settled(self._bounded(parameters + step, fitter.noise(fit)), fit)
                if trial[0] < nats:
                    nats, parameters, fitter, fit = trial
                    break
                damping = 3 * damping + curvature.diagonal() + 1 / _LONGEST_STEPS**2
            if before - nats < 0.1:
                break
        choices = np.linalg.slogdet(curvature * spreads * spreads[:, None])[1] / 2
        cost_nats = float(nats - fitter.nats(fit) + choices)
        return Scattering(parameters, np.linalg.inv(curvature), fitter, fit, cost_nats)


def repeats(rows: Array) -> float:
    """How many of these `rows` are as good as one, from how much more alike they are than chance."""
    ties, (count, size) = rows.conj() @ rows.T, rows.shape
    alike = count * power(ties).sum() / (ties.trace().real ** 2 + 1e-300)
    return float(np.clip(alike - (count - 1) / size, 1, count))
