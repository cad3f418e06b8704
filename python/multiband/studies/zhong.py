"""Figures 1 and 11 to 17 of Zhong's thesis, with the default and the known-prior bound added.

The set-up is the thesis's: `nr-4x10` in TDL-C at a delay spread of 10 ns.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..core.arrays import Array, power
from ..core.presets import PRESETS
from ..core.scoring import alignment
from ..kriging.correlation import phase_correlation
from ..kriging.priors import DelayProfile, SampleCovariance
from ..learning.squared_exponential import fit_squared_exponential
from ..sim.snapshots import Draws, draw_channels, measure, true_carriers
from ..stitching import zhong
from ..stitching.carriers import gather
from ..stitching.files import stitch_with
from ..stitching.settings import Settings
from .baselines import DEFAULT, DERIVATIVE_KRIGING, TRUE_PRIOR, published_estimates
from .study import Chart, Effort, Job, Samples, Study, generator, means, ratio_summary

_PLAN, _SPREAD_S = PRESETS["nr-4x10"], 10e-9
_SNAPSHOTS, _MONTE_CARLO_EXAMPLES = 140, 1000


def _draw(seed: int, count: int = _SNAPSHOTS) -> Draws:
    return draw_channels("tdl-c", _SPREAD_S, count, generator(seed, count))


def _correlation(seed: int) -> Samples:
    """The formula, and the correlation of phases drawn from an exponential profile."""
    rng, samples = generator(seed), {}
    delays = rng.exponential(size=(4000, 100))
    gains = np.exp(2j * np.pi * rng.random(delays.shape))
    for product in np.arange(0, 4.01, 0.1).round(1):
        phases = np.angle([(gains * np.exp(-1j * s * delays)).sum(axis=1) for s in (0, product)])
        formula = phase_correlation(product / (2 * np.pi), 1.0)
        samples[product, "Eq. 34"] = {"correlation": formula}
        samples[product, "simulated"] = {"correlation": np.corrcoef(phases % (2 * np.pi))[0, 1]}
    return dict(samples)


def _tones_per_side(snr_db: float, seed: int) -> Samples:
    """The phases are known, as in the thesis's §4.3."""
    draws = _draw(seed)
    carriers = measure(true_carriers(_PLAN, draws), generator(seed, snr_db), snr_db, "coherent")
    layout, tones, present = gather(carriers)
    truth = draws.at(layout.grid_hz)
    examples = _draw(seed, _MONTE_CARLO_EXAMPLES).at(layout.grid_hz)[:, 0]
    noise = np.full(len(layout), 10 ** (-snr_db / 10))
    profile = DelayProfile(draws.delay_s, draws.power)
    kernel = fit_squared_exponential([(layout.grid_hz, examples[:64])])
    methods = {
        "cubic spline": zhong.spline,
        "kriging, Monte Carlo covariance": zhong.local_kriging(
            SampleCovariance(layout.grid_hz, examples), 1
        ),
        "kriging, squared exponential": zhong.local_kriging(kernel, 1),
        "kriging, true covariance": zhong.local_kriging(profile, 1),
    }
    on_all_tones = {
        f"{DEFAULT} (all tones)": Settings("coherent"),
        f"{TRUE_PRIOR} (all tones)": Settings(
            "coherent", prior=profile, noise_variance=noise, shaped=False
        ),
    }
    fixed = {
        name: stitch_with(carriers, each, diagnose=False)[0].h
        for name, each in on_all_tones.items()
    }
    samples: Samples = {}
    for count in (2, 4, 6, 10, 15, 20, 30, 40, 50):
        filled = {
            name: zhong.fill_gaps(layout, tones, present[0], noise, m, count)
            for name, m in methods.items()
        }
        for name, h in (filled | fixed).items():
            samples[snr_db, count, name] = _errors(h, truth, layout.in_gap)
    return samples


def _errors(h: Array, truth: Array, tones: Array | slice) -> dict[str, Array]:
    return {"error": power(h - truth)[..., tones].sum(), "signal": power(truth[..., tones]).sum()}


def _chains(snr_db: float, seed: int) -> tuple[Array, Array, dict[str, Array]]:
    """The truth, the unstitched tones and each chain's response, in the first carrier's phase."""
    draws = _draw(seed)
    carriers = measure(true_carriers(_PLAN, draws), generator(seed, snr_db), snr_db)
    layout, tones, _ = gather(carriers)
    truth, profile = draws.at(layout.grid_hz), DelayProfile(draws.delay_s, draws.power)
    noise = np.full(len(layout), 10 ** (-snr_db / 10))
    raw = np.full(truth.shape, np.nan, complex)
    raw[..., layout.grid_index] = tones
    found = {
        "unstitched": raw,
        "published": published_estimates(layout, tones, profile, noise)[DERIVATIVE_KRIGING],
        DEFAULT: stitch_with(carriers, Settings(), diagnose=False)[0].h,
        TRUE_PRIOR: stitch_with(
            carriers,
            Settings("retuned", prior=profile, noise_variance=noise, shaped=False),
            diagnose=False,
        )[0].h,
    }
    first = layout.grid_index[layout.slices[0]]
    turned = {
        name: h * alignment(first, h[..., first], truth[..., first]) for name, h in found.items()
    }
    return truth, turned.pop("unstitched"), turned


def _by_band(snr_db: float, seed: int) -> Samples:
    truth, _, found = _chains(snr_db, seed)
    parts = {f"band {k + 1}": slice(892 * k, 892 * k + 624) for k in range(4)}
    parts |= {f"gap {k + 1}": slice(892 * k + 624, 892 * (k + 1)) for k in range(3)}
    return {
        (snr_db, part.split()[0], part, name): _errors(h, truth, tones)
        for name, h in found.items()
        for part, tones in parts.items()
    }


def _example(seed: int) -> Samples:
    truth, raw, found = _chains(30, seed)
    shown = {"truth": truth, "unstitched": raw} | found
    return {
        (round(_PLAN.freq_hz[tone] / 1e6, 3), name): {
            "magnitude": np.abs(h[0, 0, tone]),
            "phase_rad": np.angle(h[0, 0, tone] / truth[0, 0, 0]),
        }
        for name, h in shown.items()
        for tone in range(0, len(_PLAN.freq_hz), 6)
    }


def _tones_jobs(effort: Effort) -> Iterator[Job]:
    return (partial(_tones_per_side, snr, seed) for snr in (np.inf, 30) for seed in effort.seeds(2))


def _band_jobs(effort: Effort) -> Iterator[Job]:
    return (partial(_by_band, snr, seed) for snr in range(0, 45, 5) for seed in effort.seeds(4))


STUDIES = {
    "zhong-correlation": Study(
        "phase correlation over frequency (Figure 1)",
        ("s_tau", "method"),
        lambda effort: [partial(_correlation, effort.seed)],
        means,
        (
            Chart(
                "zhong-01", "Phase correlation against 2πΔf × delay spread", "s_tau", "correlation"
            ),
        ),
    ),
    "zhong-tones": Study(
        "gap error against the tones used a side (Figures 11 and 12)",
        ("snr_db", "tones_per_side", "method"),
        _tones_jobs,
        ratio_summary,
        tuple(
            Chart(name, title, "tones_per_side", "nmse", where={"snr_db": snr_db}, log_y=True)
            for name, title, snr_db in (
                ("zhong-11", "Gap error without noise", np.inf),
                ("zhong-12", "Gap error at 30 dB", 30),
            )
        ),
    ),
    "zhong-bands": Study(
        "error of each band and gap against SNR (Figures 14 and 17)",
        ("snr_db", "kind", "part", "method"),
        _band_jobs,
        ratio_summary,
        tuple(
            Chart(
                name,
                f"Error of each {kind}, in band 1's phase",
                "snr_db",
                "nmse",
                "part",
                "method",
                {"kind": kind},
                True,
            )
            for name, kind in (("zhong-14", "band"), ("zhong-17", "gap"))
        ),
    ),
    "zhong-example": Study(
        "one snapshot at 30 dB (Figures 13, 15 and 16)",
        ("freq_mhz", "method"),
        lambda effort: [partial(_example, effort.seed)],
        means,
        (
            Chart("zhong-13", "Phase before and after stitching", "freq_mhz", "phase_rad"),
            Chart(
                "zhong-15", "The true response", "freq_mhz", "magnitude", where={"method": "truth"}
            ),
            Chart("zhong-16", "The response built at 30 dB", "freq_mhz", "magnitude"),
        ),
    ),
}
