"""Fei's uplink: three users, and four distributed units of eight elements that each estimate alone.

The pilots fill 12 subcarriers × 14 symbols. SNR is that of one user on one resource element
at one antenna, so despreading gains 22 dB.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.special import erfc

from ..core.arrays import Array, complex_normal, delay_matrix, power
from ..core.response import Response
from ..paths import angles
from ..paths.finder import find_paths
from ..sim.geometry import geometric_paths
from .baselines import DEFAULT
from .study import Chart, Effort, Job, Samples, Study, generator, ratio_summary

BOUND = "bound: Cramér-Rao, and the true channel for BER"

_CENTER_HZ, _ELEMENTS, _PATHS, _USERS, _TONES, _SYMBOLS = 6e9, 8, 3, 3, 12, 14
_FREQ_HZ = _CENTER_HZ + 15e3 * (np.arange(_TONES) - (_TONES - 1) / 2)
# Each unit stands in the middle of one side of a square, and faces inwards. In metres.
_UNITS = (((0, -60), (1, 0)), ((60, 0), (0, 1)), ((0, 60), (-1, 0)), ((-60, 0), (0, -1)))


def _scene(rng: np.random.Generator) -> Array:
    """Channels [unit, user, element, tone] of unit mean power, by way of three scatterers each."""
    channels = np.empty((len(_UNITS), _USERS, _ELEMENTS, _TONES), complex)
    for user in range(_USERS):
        place, scatterers = rng.uniform(-30, 30, 2), rng.uniform(-50, 50, (_PATHS, 2))
        for unit, (array, axis) in enumerate(_UNITS):
            paths = geometric_paths(place, array, scatterers, axis=axis, line_of_sight=False)
            delay_s, gain, angle_deg = np.array(paths).T
            across = angles.steering(np.sin(np.radians(angle_deg.real)) / 2, _ELEMENTS)
            h = (across.T * gain) @ delay_matrix(delay_s.real, _FREQ_HZ)
            channels[unit, user] = h / np.sqrt(power(h).mean())
    return channels


def _default(least_squares: Array) -> Array:
    (found,) = find_paths(Response(np.array([_CENTER_HZ]), least_squares[..., None]), count=_PATHS)
    return np.sin(np.radians([path.angle_deg or 0 for path in found])) / 2


def _qpsk_ber(estimates: Array, truths: Array, noise: float) -> float:
    """Zero forcing parts users who send at once. Noise and symbols are averaged exactly."""
    weights = np.linalg.pinv(estimates.T)
    symbols = np.array(list(product([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], repeat=_USERS)))
    points = symbols @ (weights @ truths.T).T / np.sqrt(2 * noise * power(weights).sum(axis=1))
    return float(erfc([points.real * symbols.real, points.imag * symbols.imag]).mean() / 2)


def run_scene(snr_db: float, seed: int) -> Samples:
    rng, noise = generator(seed), 10 ** (-snr_db / 10)
    channels, examples = _scene(rng), _scene(rng).mean(axis=-1)
    # Orthogonal over the symbols, so that delays cannot mix the users.
    codes = np.exp(2j * np.pi * np.outer(np.arange(_USERS), np.arange(_SYMBOLS)) / _SYMBOLS)
    pilots = codes[:, None] * 1j ** rng.integers(0, 4, (_TONES, _SYMBOLS))
    left = noise / pilots[0].size
    finders: dict[str, Callable[[Array], Array]] = {
        "DFT": partial(angles.dft_rotation, count=_PATHS),
        "matrix pencil": partial(angles.matrix_pencil, count=_PATHS),
        DEFAULT: _default,
    }
    found: dict[str, list[tuple[float, ...]]] = {}
    for heard in channels:
        received = np.einsum("uet,uts->ets", heard, pilots).reshape(_ELEMENTS, -1)
        received += complex_normal(rng, received.shape) * np.sqrt(noise)
        h, truth = angles.despread(received, pilots.reshape(_USERS, -1)), heard.mean(axis=-1)
        estimates = {"LS": h, "LMMSE": angles.scalar_lmmse(h, left, examples)}
        for name, find in finders.items():
            estimates[name] = np.concatenate(
                [angles.rebuilt_channel(one, find(one)) for one in h[:, None]]
            )
        errors = {name: power(estimate - truth).sum() for name, estimate in estimates.items()}
        # Each path has three real unknowns, and each of those takes in half a noise variance.
        errors[BOUND], estimates[BOUND] = 1.5 * _PATHS * _USERS * left, truth
        for name, estimate in estimates.items():
            row = (errors[name], power(truth).sum(), _qpsk_ber(estimate, truth, noise))
            found.setdefault(name, []).append(row)
    names = ("error", "signal", "ber")
    return {
        (snr_db, name): dict(zip(names, np.array(rows).T, strict=True))
        for name, rows in found.items()
    }


def _jobs(effort: Effort) -> Iterator[Job]:
    return (partial(run_scene, snr, seed) for snr in range(0, 22, 2) for seed in effort.seeds(40))


STUDIES = {
    "fei": Study(
        "channels rebuilt from angles: NMSE and QPSK bit errors",
        ("snr_db", "method"),
        _jobs,
        ratio_summary,
        (
            Chart("fei-nmse", "Channel NMSE, four units", "snr_db", "nmse", log_y=True),
            Chart(
                "fei-ber",
                "QPSK bit errors, three users on one unit",
                "snr_db",
                "ber",
                log_y=True,
                least_y=1e-7,
            ),
        ),
    )
}
