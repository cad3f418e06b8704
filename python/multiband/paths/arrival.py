"""The first arrival, which in a room is where the response starts, whether or not a path is there.

A causal channel is nothing before its onset. At a high SNR the likelihood falls steeply once the
onset is put too late, and gently while it is too early, so its whole posterior is summed. The
rest of the profile is fitted anew for each onset, since a stronger skirt allows a later one.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from .diffuse import FIRST_ARRIVAL_SHARE, ONSET, Scattering, repeats
from .explanations import Explanation
from .fit import Fit, Fitter, Spreads
from .search import MANY_PATHS

# The mean power of a direct path that does not stand out, as a share of the diffuse part's.
_HIDDEN_DIRECT = 0.4
_FIRST_STEP_CELLS, _NEGLIGIBLE_NATS, _MOST_POINTS = 0.15, 6.0, 20
# The posterior is resolved once no interval holds more of it than this.
_MOST_MASS = 0.35


@dataclass(frozen=True)
class Arrival:
    """At the middle of the array. `path` is the index of the path that it is, if it is one."""

    delay_s: float
    std_s: float
    path: int | None = None


def repeats_in(found: Explanation) -> float:
    """How many times a diffuse part, which was taken to be new in every row, repeats itself."""
    if found.scattering is None:
        return 1.0
    residual = Fitter(found.fitter.problem).like(found.fit).residual
    rows = residual.reshape(-1, len(found.fitter.space.freq_hz))
    return repeats(rows) * found.fitter.problem.columns / len(residual)


def spreads_of(found: Explanation) -> Spreads:
    """The bound, for the mean of the noise's posterior. Few values make that a wide one."""
    fitter, fit = found.fitter, found.fit
    noise = fitter.noise(fit) * fitter.problem.count / max(fitter.freedom(fit) - 1, 0.25)
    spreads = fitter.spreads(fit, noise * repeats_in(found))
    if not _is_crowded(found):
        return spreads
    # Two paths pass for one until they are about √(deviation × cell) apart, for the difference
    # is of second order. In a crowd, a path is likely to be such a pair.
    bounds = np.array([spreads.delay_s, spreads.sine])
    delay_s, sine = np.sqrt(bounds**2 + bounds * fitter.space.cells[:, None] / 4)
    return replace(spreads, delay_s=delay_s, sine=sine)


def _strong(found: Explanation) -> tuple[Array, float]:
    """The paths that could be the first arrival, and the diffuse power if that could, or zero."""
    powers = found.fitter.powers(found.fit)
    diffuse = 0.0 if found.scattering is None else float(found.scattering.powers[:2].sum())
    least = FIRST_ARRIVAL_SHARE * powers.max(initial=diffuse)
    return np.flatnonzero(powers >= least), diffuse * (diffuse >= least)


def _is_crowded(found: Explanation) -> bool:
    return found.fitter.space.has_delay and (_strong(found)[1] > 0 or len(found.fit) >= MANY_PATHS)


def first_arrival(found: Explanation) -> Arrival | None:
    fit, scattering, cell_s = found.fit, found.scattering, found.fitter.space.cell_s
    strong, diffuse = _strong(found)
    first = int(strong[fit.delay_s[strong].argmin()]) if len(strong) else None
    latest_s = scattering.onset_s - cell_s / 2 if scattering and diffuse else np.inf
    if first is not None and fit.delay_s[first] < latest_s:
        return Arrival(float(fit.delay_s[first]), float(spreads_of(found).delay_s[first]), first)
    if scattering is None:
        return None
    # Paths at the onset join the direct one, whose delay is the onset's own.
    near = scattering.direct
    direct = (found.fitter.powers(fit)[near].sum() + _HIDDEN_DIRECT * diffuse) / found.fitter.noise(
        fit
    )
    onset = _onset(scattering, found.fitter.without(fit, near), direct, repeats_in(found))
    if not len(near):
        return onset
    return replace(onset, std_s=max(onset.std_s, float(spreads_of(found).delay_s[near].min())))


def _onset(scattering: Scattering, start: Fit, direct: float, repeated: float) -> Arrival:
    """The posterior's mean and deviation, on points that are added where they are needed."""
    space = scattering.fitter.space
    points: dict[float, tuple[float, Scattering]] = {}

    def visit(onset: float) -> None:
        near = points[min(points, key=lambda x: abs(x - onset))][1] if points else scattering
        found = near.profile.at_onset(near, onset, direct, near.fit if points else start)
        points[onset] = (found.fitter.evidence(found.fit) + found.prior_nats) / repeated, found

    for steps in (0, -1, 1):
        visit(float(scattering.parameters[ONSET]) + steps * _FIRST_STEP_CELLS)
    while True:
        onsets = np.array(sorted(points))
        nats = np.array([points[onset][0] for onset in onsets])
        nats -= nats.min()
        widths, density = np.diff(onsets), np.exp(-nats)
        mass = widths * (density[1:] + density[:-1])
        if len(points) >= _MOST_POINTS:
            break
        if nats[0] < _NEGLIGIBLE_NATS and onsets[0] * space.cell_s > space.window_s[0]:
            visit(onsets[0] - 1.5 * widths[0])
        elif nats[-1] < _NEGLIGIBLE_NATS and onsets[-1] * space.cell_s < space.window_s[1]:
            visit(onsets[-1] + 1.5 * widths[-1])
        elif mass.max() > _MOST_MASS * mass.sum():
            visit(onsets[mass.argmax()] + widths[mass.argmax()] / 2)
        else:
            break
    mean, spread = _moments(onsets, nats)
    return Arrival(mean * space.cell_s, spread * space.cell_s)


def _moments(points: Array, nats: Array) -> tuple[float, float]:
    """Of the density exp(−nats), with the nats joined by straight lines."""
    fine = np.interp(np.linspace(0, len(points) - 1, 16 * len(points)), range(len(points)), points)
    weights = np.exp(-np.interp(fine, points, nats)) * np.gradient(fine)
    mean = np.average(fine, weights=weights)
    return float(mean), float(np.sqrt(np.average((fine - mean) ** 2, weights=weights)))
