"""From responses to paths."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import SPEED_OF_LIGHT, Array, power
from ..core.blas import single_thread, svd
from ..core.coherence import COHERENT
from ..core.errors import (
    MultibandError,
    MultibandWarning,
    require_choice,
    require_integer,
    require_number,
)
from ..core.response import Response
from ..kriging.subspace import Subspace
from ..learning.window import NOISE_FLOOR, find_window
from . import angles
from .fit import Fit, Fitter, offset_patterns
from .measurements import Measurements, measurements_of
from .result import Path, Paths
from .search import Outside, Search
from .space import Space

PATH_METHODS = ("ml", "dft", "pencil", "pencil-fb")

# Narrower carriers are fitted tone by tone, since compressing them would leave nothing over.
_LEAST_COMPRESSED = 40


@dataclass(frozen=True)
class _Problem:
    space: Space
    values: Array  # [column, antenna, node]
    weights: Array
    outside: Outside
    columns: int
    scale: float = 1.0  # of the power, where columns have been compressed


@single_thread()
def find_paths(
    responses: Response | Sequence[Response],
    *,
    count: int | None = None,
    spacing_m: float | None = None,
    coherence: str | None = None,
    method: str = "ml",
    pool: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Paths]:
    """The paths of each snapshot, from one wideband response or one response for each carrier.

    Args:
        count: how many paths there are. By default the data decide.
        spacing_m: of the antennas. The default is half a wavelength at the centre of the band.
        coherence: which of the carriers' offsets to fit with the paths. The default is what a
            wideband response was stitched under, and `retuned` for separate carriers.
        method: `ml` pairs delays with angles. Fei's `dft` and `pencil`, and `pencil-fb` with
            forward-backward averaging, pool the tones and give angles alone.
        pool: fit one set of paths to all snapshots, each with gains of its own.
        progress: called with the snapshots done and their total.
    """
    require_choice("the method", method, PATH_METHODS)
    count = None if count is None else require_integer("the number of paths", count, 1)
    measured = measurements_of(
        [responses] if isinstance(responses, Response) else responses, coherence
    )
    antennas = measured.tones.shape[1]
    if antennas < 2 and (method != "ml" or len(np.unique(measured.freq_hz)) < 2):
        raise MultibandError("one antenna gives no angles, and one tone gives no delays")
    spacing_m = _spacing(spacing_m, measured.center_hz, antennas)
    groups = [np.arange(len(measured.tones))] if pool else np.arange(len(measured.tones))[:, None]
    found = []
    for done, rows in enumerate(groups, 1):
        found.append(_paths_of(measured, rows, count, spacing_m, method))
        if progress:
            progress(done, len(groups))
    return found


def _spacing(spacing_m: float | None, center_hz: float, antennas: int) -> float:
    if antennas < 2:
        return 1.0
    if center_hz <= 0:
        raise MultibandError(
            "angles need freq_hz to be radio frequencies, not offsets from a centre"
        )
    wavelength_m = SPEED_OF_LIGHT / center_hz
    if spacing_m is None:
        return wavelength_m / 2
    spacing_m = require_number("the antenna spacing in metres", spacing_m, 1e-6, 1e3)
    period = wavelength_m / spacing_m
    if period < 1.99:
        warnings.warn(
            f"the spacing is {1 / period:.3g} wavelengths, above a half, so angles are ambiguous: "
            f"a path beyond ±{np.degrees(np.arcsin(period / 2)):.1f}° shows as its grating lobe, "
            f"with a sine that differs by {period:.3g}",
            MultibandWarning,
            stacklevel=4,
        )
    return spacing_m


def _paths_of(
    measured: Measurements, rows: Array, count: int | None, spacing_m: float, method: str
) -> Paths:
    held = np.asarray(measured.present[rows].any(axis=0))
    rows = rows[measured.present[rows][:, held].all(axis=1)]
    if not (held.any() and len(rows)):
        return Paths((), measured.absolute)
    size = float(np.abs(measured.tones[rows]).max())
    if method == "ml":
        problem = _with_delays(measured, rows, held, spacing_m, size)
    else:
        problem = _angles_alone(measured, rows, held, spacing_m, size)
    # Offsets belong to one snapshot, so pooled snapshots keep those that stitching found.
    refitted = measured.coherence if problem.columns == 1 else COHERENT
    fitter = Fitter(
        problem.space,
        problem.values,
        problem.weights,
        offset_patterns(problem.space, refitted),
        float(problem.outside.count > 0),
    )
    search = Search(fitter, problem.outside, problem.columns)
    if count is not None and count > search.most_paths:
        raise MultibandError(
            f"{problem.space.antennas} antennas and {len(measured.freq_hz)} tones support "
            f"at most {search.most_paths} paths, not {count}"
        )
    if method == "ml":
        fit = search.run(count)
    else:
        count = count or min(len(search.run(None)), problem.space.antennas // 2)
        cycles = _published(method, problem.values[..., 0], count) if count else np.zeros(0)
        fit = fitter.at(np.zeros(count), cycles / problem.space.wavelengths, np.zeros(0))
    noise = search.noise(fit)
    if count is None:
        fit = fitter.merged(fit)
    paths = _described(fitter, fit, noise, problem.scale * size**2) if len(fit) else ()
    return Paths(
        tuple(sorted(paths, key=lambda path: (path.delay_s or 0, path.angle_deg or 0))),
        measured.absolute,
    )


def _published(method: str, values: Array, count: int) -> Array:
    if method == "dft":
        return angles.dft_rotation(values, count)
    return angles.matrix_pencil(values, count, forward_backward=method == "pencil-fb")


def _compressed(values: Array, most: int) -> Array:
    """No more than `most` columns that hold what the given ones say about directions."""
    if len(values) <= most:
        return values
    _, singular, axes = svd(values.reshape(len(values), -1))
    return np.asarray((singular[:, None] * axes)[:most].reshape(-1, *values.shape[1:]))


def _angles_alone(
    measured: Measurements, rows: Array, held: Array, spacing_m: float, size: float
) -> _Problem:
    tones = measured.tones[rows][..., held[measured.carrier]].astype(complex) / size
    antennas = tones.shape[1]
    columns = tones.swapaxes(1, 2).reshape(-1, antennas, 1)
    values = _compressed(columns, antennas)
    space = Space.of_tones(np.array([measured.center_hz]), np.zeros(1, int), antennas, spacing_m)
    return _Problem(space, values, np.ones(1), Outside(), len(columns), len(values) / len(columns))


def _with_delays(
    measured: Measurements, rows: Array, held: Array, spacing_m: float, size: float
) -> _Problem:
    index = np.flatnonzero(held[measured.carrier])
    tones = measured.tones[rows][..., index].astype(complex) / size
    stated = None if measured.noise is None else measured.noise[rows].mean(axis=0)[held] / size**2
    antennas, carrier = tones.shape[1], np.unique(measured.carrier[index], return_inverse=True)[1]
    if np.bincount(carrier).min() < _LEAST_COMPRESSED:
        space = Space.of_tones(measured.freq_hz[index], carrier, antennas, spacing_m)
        values, noise, spare = tones, stated, 0 if stated is None else 1000
    else:
        layout = measured.layout(held)
        subspace = Subspace(layout, find_window(layout, tones, 1e-6))
        space = Space.of_subspace(subspace, antennas, spacing_m)
        values, left = subspace.project(tones)
        each = np.maximum(subspace.spare, 1) * antennas * len(rows)
        noise = np.maximum(left.sum(axis=0) / each, NOISE_FLOOR) if stated is None else stated
        spare = int(each.sum())
    weights = np.ones(len(space.freq_hz)) if noise is None else noise[space.carrier] ** -0.5
    problem = _Problem(space, values, weights, Outside(spare, spare), len(rows))
    kept = _compressed(values * weights, 2 * min(space.size, 32)) / weights
    dropped = power(values * weights).sum() - power(kept * weights).sum()
    if len(kept) == len(values):
        return problem
    return replace(
        problem, values=kept, outside=Outside(spare + dropped, spare), scale=len(kept) / len(rows)
    )


def _described(fitter: Fitter, fit: Fit, noise: float, scale: float) -> Iterator[Path]:
    space, spreads = fitter.space, fitter.spreads(fit, noise)
    period = 1 / space.wavelengths
    beyond = np.abs(fit.sine) > period / 2 if period < 2 or not space.has_delay else False
    sine = np.clip(np.where(beyond, (fit.sine + period / 2) % period - period / 2, fit.sine), -1, 1)
    # Near endfire the slope of the arcsine is no guide, so the interval's ends are mapped.
    ends = np.degrees(np.arcsin(np.clip(sine + np.outer([-1, 1], spreads.sine), -1, 1)))
    to_first_s = (space.antennas - 1) / 2 * space.spacing_m * sine / SPEED_OF_LIGHT
    power_db = 10 * np.log10(power(fit.gains).mean(axis=0) * scale + 1e-300)
    for p in range(len(fit)):
        delay = (float(fit.delay_s[p] + to_first_s[p]), float(spreads.delay_s[p]))
        angle = (float(np.degrees(np.arcsin(sine[p]))), float(ends[1, p] - ends[0, p]) / 2)
        delay_s, delay_std_s = delay if space.has_delay else (None, None)
        angle_deg, angle_std_deg = angle if space.has_angle else (None, None)
        yield Path(
            delay_s,
            angle_deg,
            float(power_db[p]),
            delay_std_s,
            angle_std_deg,
            float(spreads.power_db[p]),
        )
