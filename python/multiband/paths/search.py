"""How many paths there are, and where to start fitting them.

Paths are added one at a time, and all are refitted after each. Regular gaps give a path false
twins, nearly as strong, at multiples of one over the carriers' spacing. So several peaks are
tried in full, and paths that a better fit has made needless are taken out again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter

from ..core.arrays import Array, power
from .angles import matrix_pencil
from .fit import Fit, Fitter

MOST_PATHS = 32

# About one noise-only snapshot in e to this power shows a path.
_FALSE_ALARM_NATS = 7.5
# No real radio follows the model this far down, so nothing weaker is called a path.
_DYNAMIC_RANGE = 1e-6
# The carriers' offsets stay at their stitched values until the paths explain all but this.
_HELD_UNTIL = 0.03


@dataclass(frozen=True)
class Outside:
    """Weighted noise that is known besides the fitted values: its energy, and how many values."""

    energy: float = 0.0
    count: int = 0


class Search:
    def __init__(self, fitter: Fitter, outside: Outside, columns: int) -> None:
        """`columns` is how many the values had, before any were compressed."""
        self._fitter, self._space, self._outside = fitter, fitter.space, outside
        self._columns = columns
        self._total = float(power(fitter.values).sum())
        reach = min(1, 0.5 / self._space.wavelengths)
        count = 4 * self._space.antennas if self._space.has_angle else 1
        self._trial_sine = reach * (2 * np.arange(count) + 1 - count) / count

    @property
    def most_paths(self) -> int:
        size = self._space.size
        return min(
            size // 2 if self._columns == 1 or self._space.has_delay else size - 1, MOST_PATHS
        )

    def freedom(self, paths: int) -> float:
        """The complex values that remain to measure the noise by."""
        space = self._space
        fitted = paths * (self._columns + (space.has_delay + space.has_angle) / 2)
        return (
            self._outside.count
            + self._columns * space.size
            - fitted
            - len(self._fitter.patterns) / 2
        )

    def noise(self, fit: Fit) -> float:
        return (fit.cost + self._outside.energy) / max(self.freedom(len(fit)), 0.5)

    def _is_worth(self, fewer: Fit, more: Fit) -> bool:
        """The likelihood ratio test of one more path, wherever it might have been."""
        gain = fewer.cost - more.cost
        if gain <= _DYNAMIC_RANGE * self._total:
            return False
        nats = self.freedom(len(more)) * np.log1p(
            gain / (more.cost + self._outside.energy + 1e-300)
        )
        places = 4 * self._space.tones if self._space.has_delay else 1
        needed = _FALSE_ALARM_NATS + np.log(places * len(self._trial_sine))
        # The first path has each carrier's phase to itself.
        extra = self._columns - 1 + len(self._fitter.patterns) * (not len(fewer))
        return bool(nats > needed + 1.3 * extra + np.sqrt(2 * extra * needed))

    def run(self, count: int | None) -> Fit:
        fitter = self._fitter
        fits = [fitter.at(np.zeros(0), np.zeros(0), np.zeros(len(fitter.patterns)))]
        best, held = 0, bool(len(fitter.patterns))
        # With few values, the paths not yet found pass for noise, so every count is tried.
        patience = self.most_paths if self._outside.count < 32 and self._space.size <= 128 else 1
        while len(fits) <= (count or self.most_paths) and (
            count or len(fits) - best <= min(patience, 6)
        ):
            if fits[-1].cost <= _DYNAMIC_RANGE * self._total and not count:
                break
            more = self._add(fits[-1], not held)
            if held and (
                more.cost < _HELD_UNTIL * self._total or not self._is_worth(fits[-1], more)
            ):
                held = False
                fits[-1] = fitter.polish(fits[-1], 30, True)
                more = min(fitter.polish(more, 30, True), self._add(fits[-1], True), key=_cost)
            best = len(more) if self._is_worth(fits[-1], more) else best
            fits.append(more)
        fit = fitter.polish(fits[count or best], 50, True)
        return self._exchange(fit) if count else self._prune(self._exchange(self._prune(fit)))

    @cached_property
    def _dictionary(self) -> tuple[Array, Array]:
        space = self._space
        steering = np.exp(
            2j * np.pi * space.wavelengths * np.outer(self._trial_sine, np.arange(space.antennas))
        )
        return space.atoms(space.trial_delay_s), steering

    def _starts(self, fit: Fit, most: int) -> list[tuple[Array, Array]]:
        """Delays and sines for one path more than `fit` has."""
        space, (atoms, steering) = self._space, self._dictionary
        residual = fit.residual.reshape(-1, space.antennas, len(space.freq_hz))
        matched = (
            steering.conj() @ (residual * self._fitter.scaling(fit.offsets).conj()) @ atoms.conj().T
        )
        score = power(matched).sum(axis=0)
        peaks = np.flatnonzero(score == maximum_filter(score, 3, mode="nearest"))
        rows, columns = np.unravel_index(
            peaks[np.argsort(-score.ravel()[peaks])[:most]], score.shape
        )
        found = zip(space.trial_delay_s[columns], self._trial_sine[rows], strict=True)
        starts = [
            (np.append(fit.delay_s, delay_s), np.append(fit.sine, sine)) for delay_s, sine in found
        ]
        if len(fit) and space.has_delay:
            # Two close paths look like one, and leave no peak of their own: split the nearest.
            nearest = np.abs(fit.delay_s - starts[0][0][-1]).argmin()
            apart_s = 2 * np.diff(space.trial_delay_s).min()
            delay_s = np.append(fit.delay_s, fit.delay_s[nearest] + apart_s)
            delay_s[nearest] -= apart_s
            starts.append((delay_s, np.append(fit.sine, fit.sine[nearest])))
        if not space.has_delay and len(fit) < space.antennas // 2:
            values = self._fitter.values.reshape(-1, space.antennas, len(space.freq_hz))
            cycles = matrix_pencil(
                values.swapaxes(1, 2).reshape(-1, space.antennas), len(fit) + 1, True
            )
            starts.append((np.zeros(len(cycles)), cycles / space.wavelengths))
        return starts

    def _add(self, fit: Fit, with_offsets: bool) -> Fit:
        polish, at = self._fitter.polish, self._fitter.at
        starts = self._starts(fit, 3 if len(fit) < 16 else 1)
        tried = [polish(at(*start, fit.offsets), 6, with_offsets) for start in starts]
        return polish(min(tried, key=_cost), 20, with_offsets)

    def _without(self, fit: Fit, path: int) -> Fit:
        return self._fitter.at(np.delete(fit.delay_s, path), np.delete(fit.sine, path), fit.offsets)

    def _least_needed(self, fit: Fit) -> list[Fit]:
        return sorted((self._without(fit, path) for path in range(len(fit))), key=_cost)

    def _prune(self, fit: Fit) -> Fit:
        while len(fit):
            fewer = min(
                (self._fitter.polish(each, 20, True) for each in self._least_needed(fit)[:2]),
                key=_cost,
            )
            if self._is_worth(fewer, fit):
                break
            fit = fewer
        return fit

    def _exchange(self, fit: Fit) -> Fit:
        """Look for a better place for the weakest paths, now that the others are known."""
        for fewer in self._least_needed(fit)[:4] if len(fit) > 1 else ():
            fit = min(fit, self._add(fewer, True), key=_cost)
        return fit


def _cost(fit: Fit) -> float:
    return fit.cost
