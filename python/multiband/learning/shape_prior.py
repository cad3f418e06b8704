"""Which shapes radios have, and how much of each the data show.

The logarithm of a filter is a Chebyshev series across its carrier. Its terms fall geometrically,
at a rate set by how near the filter's poles and zeros lie. A real low-pass has an even magnitude
and an odd phase. Carriers of one width may share a shape, and each may have its own besides. Each
such family has one unknown size, which may be zero.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.special import logsumexp

from ..core.arrays import Array, power
from ..kriging.layout import Layout
from ..kriging.shape import POINTS, at_nodes
from ..kriging.subspace import Subspace

# Gentle roll-off, a corner at the carrier's edge, and ripple.
_DECAYS = (2.0, 1.25, 1.05)
_MOST_DEGREE, _MOST_TERMS = 48, 1200
# The rms of a family's log response, in nepers. Each is as likely as the next.
_SIZES = np.geomspace(3e-4, 0.3, 25)
# The odds that a family is there at all. A radio that was calibrated should have none.
_USUAL_ODDS, _UNUSUAL, _CALIBRATED = 0.5, 0.1, 0.1
_LEAST_CHANCE = 0.5
# A profile is never quite right, and a false shape can make up for this many nats in each draw.
_SLACK_NATS = 0.4
# About a fifth-order Butterworth filter with its corner at the carrier's edge.
_DROOP_NEPERS, _LAG_RAD = 0.35, 0.5
# A term that the data hardly see, beside its prior, moves nothing.
_LEAST_INFORMATION = 0.01


@dataclass(frozen=True)
class _Family:
    terms: Array  # indices
    weights: Array  # their variances at a size of one
    odds: float


class ShapePrior:
    """Term i is `waves[i]` [point] on the carriers in `members[i]`, with a Gaussian weight.

    With `levels`, each carrier's mean gain and delay are terms too, since no offset holds them.
    """

    def __init__(self, subspace: Subspace, levels: bool, calibrated: bool) -> None:
        layout, count = subspace.layout, len(subspace.layout)
        waves, degree, symmetric = _waves(subspace)
        # The slope that carriers share is a delay of the channel, and the level is its gain.
        is_level = (degree == 0) | ((degree == 1) & symmetric)
        sets = [*_alike(layout), *np.eye(count)]
        self.members = np.repeat(sets, len(waves), axis=0)
        self._waves = np.tile(waves, (len(sets), 1))
        own = np.repeat(np.arange(len(sets)) >= len(sets) - count, len(waves))
        degree, symmetric, is_level = (np.tile(x, len(sets)) for x in (degree, symmetric, is_level))
        self.members[own & is_level] -= 1 / count

        odds = _USUAL_ODDS * (_CALIBRATED if calibrated else 1)
        self._families = []
        for is_own in (False, True):
            for is_symmetric in (True, False):
                chosen = (own == is_own) & (symmetric == is_symmetric) & ~is_level
                if is_own and is_symmetric and levels:
                    chosen |= own & is_level
                for decay in _DECAYS:
                    weights = decay ** (-2.0 * np.maximum(degree - 2, 0)) * chosen
                    terms = np.flatnonzero(weights > 1e-6)
                    if len(terms):
                        each = weights[terms] * (count if is_own else 1) * 2 / weights.sum()
                        rarity = _UNUSUAL ** (is_own + (not is_symmetric))
                        self._families.append(_Family(terms, each, odds * rarity))
        every = np.broadcast_to(waves[:, None], (len(waves), count, POINTS))
        nodes = np.tile(at_nodes(every, subspace), (len(sets), 1))
        self.nodes = nodes * self.members[:, subspace.carrier]  # [term, rank]
        self._usual = np.array([family.odds == odds for family in self._families])
        self._shared_sets = len(sets) - count  # among which least squares divides a shape
        self._typical = ~own & symmetric & ~is_level & (degree <= 6)
        self.start(drooping=False)

    def start(self, drooping: bool) -> Array:
        """The weights of a flat or of a drooping filter, from which to search.

        Until the data speak there is room for a shape, or the profile would take it for paths.
        """
        self._sizes = self._usual * (0.1 if drooping else 0.03) ** 2
        self.variance = self._variance()
        self.occam = 0.0  # what choosing the sizes has flattered the likelihood by
        u, weights = np.linspace(-1, 1, POINTS), np.zeros(len(self.nodes))
        log = _DROOP_NEPERS * (1 / 7 - u**6) + 1j * _LAG_RAD * (0.6 * u - u**3)
        waves = self._waves[self._typical]
        weights[self._typical] = np.linalg.lstsq(waves.view(float).T, log.view(float), None)[0]
        return np.asarray(weights * drooping * self._shared_sets)

    def _variance(self) -> Array:
        variance = np.zeros(len(self.nodes))
        for family, size in zip(self._families, self._sizes, strict=True):
            variance[family.terms] += size * family.weights
        return variance

    def curves(self, weights: Array) -> Array:
        """[..., carrier, point] from the terms' `weights` [..., term]."""
        return np.asarray((weights[..., None, :] * self.members.T) @ self._waves)

    def revise(self, design: Array, seen: Array, draws: float) -> Array:
        """Take each family's size from its posterior, and return the terms' weights under those.

        The data are as good as `seen` = weights @ `design`, plus white noise of unit variance.
        """
        roots = [design[f.terms] * np.sqrt(f.weights)[:, None] for f in self._families]
        parts = [root.T @ root for root in roots]
        total = np.eye(len(seen)) + np.tensordot(self._sizes, parts, 1)
        occam = np.zeros(len(parts))
        for i in [*range(len(parts)), *np.flatnonzero(self._sizes[: len(_DECAYS)])]:
            total -= self._sizes[i] * parts[i]
            factor = scipy.linalg.cholesky(total, lower=True, check_finite=False)
            white = scipy.linalg.solve_triangular(
                factor, np.vstack([seen, roots[i]]).T, lower=True, check_finite=False
            )
            information, axes = np.linalg.eigh(white[:, 1:].T @ white[:, 1:])
            pull = white[:, 0] @ white[:, 1:] @ axes
            log_odds = np.log(self._families[i].odds) - _SLACK_NATS * (draws - 1)
            self._sizes[i], occam[i] = _size(np.maximum(information, 0), pull, log_odds)
            total += self._sizes[i] * parts[i]
        self.variance, self.occam = self._variance(), float(occam.sum())
        self.variance[self.variance * (design**2).sum(axis=1) < _LEAST_INFORMATION] = 0
        return np.asarray(self.variance * (design @ np.linalg.solve(total, seen)))


def _size(information: Array, pull: Array, log_odds: float) -> tuple[float, float]:
    """A family's mean squared size, and by how much its evidence exceeds that of all sizes."""

    def evidence(squares: Array) -> Array:
        spread = 1 + np.multiply.outer(squares, information)
        return np.asarray(
            (np.multiply.outer(squares, pull**2) / spread - np.log(spread)).sum(-1) / 2
        )

    logs = np.append(evidence(_SIZES**2) + log_odds - np.log(len(_SIZES)), 0)
    chances = np.exp(logs - logsumexp(logs))[:-1]
    square = float(chances @ _SIZES**2) * (chances.sum() > _LEAST_CHANCE)
    return square, float(evidence(np.array(square)) - logsumexp(logs))


def _waves(subspace: Subspace) -> tuple[Array, Array, Array]:
    """Log magnitudes and phases [wave, point], their degrees, and whether a low-pass has them.

    As the coefficients see them, those of higher degree have no mean gain and no delay.
    """
    count = len(subspace.layout)
    most = max(min(_MOST_DEGREE, int(subspace.ranks.max()) - 4, _MOST_TERMS // (2 * count)), 1)
    series = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, POINTS), most).T
    share = np.sqrt(power(subspace.atoms(subspace.window.sample(1))).mean(axis=0))
    seen = at_nodes(np.repeat(series[:, None], count, axis=1), subspace) * share

    def without(first: int) -> Array:
        parts = np.linalg.lstsq(seen[:first].T, seen[first:].T, None)[0].T
        return np.concatenate([series[:first], series[first:] - parts @ series[:first]])

    degree = np.concatenate([np.arange(most + 1), np.arange(1, most + 1)])
    is_phase = np.arange(len(degree)) > most
    return np.concatenate([without(1), 1j * without(2)[1:]]), degree, degree % 2 == is_phase


def _alike(layout: Layout) -> list[Array]:
    """The sets of two or more carriers that are about equally wide."""
    order = np.argsort(layout.width_hz)
    starts = np.flatnonzero(np.diff(np.log(layout.width_hz[order])) > 0.03) + 1
    sets = [some for some in np.split(order, starts) if len(some) > 1]
    return [np.isin(np.arange(len(layout)), some).astype(float) for some in sets]
