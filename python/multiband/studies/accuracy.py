"""Gap error and error-bar coverage of the default, on simulated channels and ideal radios."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from ..core.coherence import Coherence
from ..core.plan import Carrier, Plan
from ..core.presets import PRESETS
from ..core.response import Response
from ..core.scoring import score
from ..kriging.priors import DelayProfile
from ..sim.snapshots import draw_channels, measure, true_carriers
from ..stitching.carriers import gather
from ..stitching.files import stitch_with
from ..stitching.settings import Settings
from .baselines import DEFAULT, DERIVATIVE_KRIGING, TRUE_PRIOR, published_estimates
from .study import Chart, Effort, Job, Samples, Study, generator, nmse_summary

_PLANS = PRESETS | {
    "uneven": Plan(
        (
            Carrier(3.4e9, used_tones=300),
            Carrier(3.4e9 + 900 * 15e3, 30e3, used_tones=612, symbols_per_frame=28),
            Carrier(3.4e9 + 2100 * 15e3, used_tones=624),
        )
    ),
    # A network analyser's sweep: 100 kHz steps, and 4 MHz gaps.
    "analyser": Plan(tuple(Carrier(3e9 + k * 13.4e6, 1e5, 128, 94, 32, 1) for k in range(4))),
}


@dataclass(frozen=True)
class Case:
    plan: str = "nr-4x10"
    channel: str = "tdl-c"
    spread_ns: float = 100
    snr_db: float = 20
    length: int = 200  # snapshots stitched together
    static: bool = False
    coherence: str = "retuned"
    delays_ns: float = 0


def run_case(case: Case, seed: int, with_others: bool = False) -> Samples:
    """The channels depend on the seed and their kind alone, so SNRs are compared on equal ones."""
    plan, rng = _PLANS[case.plan], generator(seed, case.channel, case.spread_ns, case.length)
    draws = draw_channels(case.channel, case.spread_ns * 1e-9, case.length, rng, static=case.static)
    clean = true_carriers(plan, draws)
    carriers = measure(clean, rng, case.snr_db, case.coherence, case.delays_ns * 1e-9)
    layout, tones, _ = gather(carriers)
    truth, key = draws.at(layout.grid_hz), tuple(asdict(case).values())

    def scored(h: np.ndarray, variance: np.ndarray | None = None) -> dict[str, np.ndarray]:
        moved = Coherence.of(case.coherence).delays
        return asdict(score(layout.grid_hz, h, truth, layout.in_gap, variance, moved))

    def stitched(given: list[Response], settings: Settings) -> dict[str, np.ndarray]:
        found = stitch_with(given, settings, diagnose=False)[0]
        return scored(found.h, found.variance)

    samples: Samples = {(*key, DEFAULT): stitched(carriers, Settings(case.coherence))}
    if with_others:
        profile = DelayProfile(draws.delay_s, draws.power)
        noise = np.full(
            len(plan), np.mean(np.abs(truth[..., layout.measured]) ** 2) * 10 ** (-case.snr_db / 10)
        )
        samples[(*key, TRUE_PRIOR)] = stitched(
            carriers, Settings(case.coherence, prior=profile, noise_variance=noise, shaped=False)
        )
        if case.coherence == "retuned":
            in_phase = measure(clean, rng, case.snr_db, "coherent")
            known = Settings("coherent", prior=profile, noise_variance=noise, shaped=False)
            samples[(*key, f"{TRUE_PRIOR} and phases")] = stitched(in_phase, known)
            published = published_estimates(layout, tones, profile, noise)[DERIVATIVE_KRIGING]
            samples[(*key, DERIVATIVE_KRIGING)] = scored(published)
    return samples


def _jobs(cases: list[Case], runs: int, with_others: bool, effort: Effort) -> Iterator[Job]:
    return (
        partial(run_case, case, seed, with_others) for case in cases for seed in effort.seeds(runs)
    )


def _study(about: str, cases: list[Case], runs: int, with_others: bool, *charts: Chart) -> Study:
    keys = (*asdict(cases[0]), "method")
    return Study(about, keys, partial(_jobs, cases, runs, with_others), nmse_summary, charts)


STUDIES = {
    "accuracy": _study(
        "gap NMSE on TDL-C, beside the published method and the bounds",
        [
            Case(spread_ns=spread, snr_db=snr)
            for spread in (10, 30, 100, 300)
            for snr in (0, 10, 20, 30)
        ],
        3,
        True,
        Chart("accuracy", "Mean gap NMSE, TDL-C", "snr_db", "mean_db", panel="spread_ns"),
    ),
    "other-channels": _study(
        "the same on other profiles and plans",
        [Case(channel=name) for name in ("tdl-a", "tdl-b", "tdl-d", "tdl-e", "pedestrian-b")]
        + [Case(plan=name) for name in ("wifi-3x20", "rtlsdr-4x2", "uneven")],
        2,
        True,
    ),
    "one-snapshot": _study(
        "a single snapshot, with nothing else to learn from",
        [Case(spread_ns=spread, length=1) for spread in (10, 30, 100, 300)],
        48,
        False,
    ),
    "carrier-delays": _study(
        "carriers with unknown delays of ±30 ns",
        [Case(coherence=coherence, delays_ns=30) for coherence in ("free", "locked")],
        3,
        True,
    ),
    "dense": _study(
        "dense rooms, from 10 to 60 dB SNR",
        [
            Case(plan, "dense", 45, snr, length, static)
            for plan, length, static in (
                ("nr-4x10", 1, False),
                ("nr-4x10", 50, False),
                ("analyser", 10, True),
            )
            for snr in range(10, 70, 10)
        ],
        12,
        False,
        Chart("dense", "Median gap NMSE in dense rooms", "snr_db", "median_db", "length"),
    ),
}
