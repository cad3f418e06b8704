"""How well delays and angles are measured, beside their Cramér-Rao bounds."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..core.arrays import SPEED_OF_LIGHT, Array, complex_normal
from ..core.presets import PRESETS
from ..core.response import Response
from ..io.responses import read_response
from ..paths.angles import steering
from ..paths.finder import PATH_METHODS, find_paths
from ..paths.fit import cramer_rao
from ..paths.space import Space
from ..sim.snapshots import Draws, measure, true_carriers
from .study import Chart, Effort, Job, Row, Samples, Study, generator

_PLAN = PRESETS["nr-4x10"]
_RADAR_TARGETS_DEG, _RADAR_ELEMENTS = np.array([0.0, 7.0]), 12


def run_ranging(snr_db: float, seed: int, coherence: str | None = None, only: str = "") -> Samples:
    """The first of two paths 30 ns apart, from one snapshot and with no count given."""
    rng = generator(seed)
    delay_s = rng.uniform(20e-9, 200e-9) + np.array([0, 30e-9])
    gains = np.array([0.8, 0.6]) * np.exp(2j * np.pi * rng.random(2))
    draws = Draws(delay_s, np.abs(gains) ** 2, gains[None, None])
    clean = true_carriers(_PLAN, draws)
    noise = np.mean([np.abs(carrier.h) ** 2 for carrier in clean]) * 10 ** (-snr_db / 10)
    whole = draws.at(_PLAN.freq_hz) + complex_normal(rng, _PLAN.freq_hz.shape) * np.sqrt(noise)
    carriers = measure(clean, rng, snr_db)
    bands = {
        "one carrier": carriers[:1],
        "stitched carriers": carriers,
        "full band": [Response(_PLAN.freq_hz, whole)],
    }
    samples: Samples = {}
    for name, responses in ({only: bands[only]} if only else bands).items():
        (found,) = find_paths(responses, coherence=coherence)
        freq_hz = np.concatenate([each.freq_hz for each in responses])
        carrier = np.repeat(np.arange(len(responses)), len(responses[0].freq_hz))
        space = Space.of_tones(freq_hz, carrier, 1, 1.0)
        centred = gains * np.exp(-2j * np.pi * space.center_hz * delay_s)
        bound_s = cramer_rao(space, "retuned", delay_s, np.zeros(2), centred, noise).delay_s[0]
        error_s = (found[0].delay_s or 0 if found else 0) - delay_s[0]
        samples[snr_db, name] = {
            "error": error_s * 1e9,
            "bound": bound_s * 1e9,
            "right_count": len(found) == 2,
        }
    return samples


def run_angles(seed: int) -> Samples:
    """Three equal coherent paths about 40° apart on 8 elements, at 30 dB on each element."""
    rng = generator(seed)
    angle_deg = np.array([-40, 0, 40]) + rng.uniform(-5, 5, 3)
    sine, gains = np.sin(np.radians(angle_deg)), np.exp(2j * np.pi * rng.random(3)) / np.sqrt(3)
    h = gains @ steering(sine / 2, 8) + complex_normal(rng, (8,)) * np.sqrt(1e-3)
    response = Response(np.array([3e9]), h[None, :, None])
    space = Space.of_tones(response.freq_hz, np.zeros(1, int), 8, SPEED_OF_LIGHT / 6e9)
    spread = cramer_rao(
        space, "coherent", np.zeros(3), sine, gains * np.exp(3.5j * np.pi * sine), 1e-3
    ).sine
    bound = np.degrees(spread / np.sqrt(1 - sine**2))
    samples: Samples = {}
    for method in PATH_METHODS:
        (found,), (unaided,) = (
            find_paths(response, count=count, method=method) for count in (3, None)
        )
        error = np.array([path.angle_deg for path in found]) - angle_deg
        samples[method,] = {"error": error, "bound": bound, "right_count": len(unaided) == 3}
    return samples


def run_radar(path: Path, method: str) -> Samples:
    """Each target's distance from the nearer of the two strongest paths, in each run."""
    whole, errors, counts = read_response(path), [], []
    for first in range(whole.h.shape[1] - _RADAR_ELEMENTS + 1):
        (found,) = find_paths(
            Response(whole.freq_hz, whole.h[:, first : first + _RADAR_ELEMENTS]), method=method
        )
        strongest = [path.angle_deg for path in sorted(found, key=lambda path: -path.power_db)[:2]]
        apart = np.subtract.outer(_RADAR_TARGETS_DEG, np.array(strongest or [90.0]))
        errors.append(np.abs(apart).min(axis=1))
        counts.append(len(found))
    return {
        (method,): {"error": np.array(errors), "bound": np.nan, "right_count": np.equal(counts, 2)}
    }


def _summary(unit: str, samples: dict[str, Array]) -> Row:
    size = np.abs(samples["error"])
    return {
        f"rmse_{unit}": float(np.sqrt(np.mean(size**2))),
        f"bound_{unit}": float(np.sqrt(np.mean(samples["bound"] ** 2))),
        f"median_{unit}": float(np.median(size)),
        f"p90_{unit}": float(np.quantile(size, 0.9)),
        "right_count": float(samples["right_count"].mean()),
    }


def _ranging_jobs(effort: Effort) -> Iterator[Job]:
    return (
        partial(run_ranging, snr, seed) for snr in (0, 10, 20, 30) for seed in effort.seeds(200)
    )


def _radar_jobs(effort: Effort) -> Iterator[Job]:
    return (
        partial(run_radar, effort.file("channels", "radar_ula86_two_targets.npz"), method)
        for method in PATH_METHODS
    )


STUDIES = {
    "ranging": Study(
        "first-path error for one carrier, stitched carriers and the full band",
        ("snr_db", "method"),
        _ranging_jobs,
        partial(_summary, "ns"),
        (
            Chart(
                "ranging",
                "The first of two paths 30 ns apart",
                "snr_db",
                "rmse_ns",
                log_y=True,
                dashed="bound_ns",
            ),
        ),
    ),
    "angles": Study(
        "three coherent paths on 8 elements",
        ("method",),
        lambda effort: [partial(run_angles, seed) for seed in effort.seeds(500)],
        partial(_summary, "deg"),
    ),
    "radar": Study(
        "two measured radar targets",
        ("method",),
        _radar_jobs,
        partial(_summary, "deg"),
        needs_data=True,
    ),
}
