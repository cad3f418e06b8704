"""Figures 3 to 5 of Kumar and Bhargavi, on `cazac-4x256` in AWGN and Pedestrian-B.

Each trial is one carrier, on time samples, with a channel and oscillator errors of its own.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import erfc

from ..core.arrays import Array, delay_matrix, power
from ..core.plan import Carrier
from ..core.presets import PRESETS
from ..signals.sounding.equalizer import Equalizer
from ..signals.sounding.estimators import Estimator
from ..signals.sounding.ici import half_symbol_sto
from ..signals.sounding.ofdm import modulate, tone_amplitude, used_tones
from ..signals.sounding.pilots import data_count, insert_pilots, pilot_grid
from ..signals.sounding.qam import Qam
from ..signals.sounding.suppression import Suppressor
from ..signals.sounding.sync import Synchroniser
from ..sim.channel import Channel
from ..sim.link import Link
from ..sim.radios import Impairments
from .baselines import DEFAULT
from .study import Chart, Effort, Job, Samples, Study, generator, means

NO_ERRORS = "perfect sync: the default with no CFO or STO"
KNOWN_CHANNEL = "bound: perfect sync and true channel"
_GIVEN_TRUTH = "published, given the true channel"

_PLAN = PRESETS["cazac-4x256"]
_QAM = Qam(_PLAN.modulation)
_FRAMES, _LEAD_IN = 24, 2
_MOST_CFO, _MOST_STO = 0.45, 0.5  # subcarriers, samples


def qam16_ber(snr_db: float) -> float:
    """The closed form for Gray-coded 16-QAM in AWGN."""
    tails = erfc(np.array([1, 3, 5]) * np.sqrt(10 ** (snr_db / 10) / 10)) / 2
    return float(tails @ [3, 2, -1] / 4)


class _Trial:
    def __init__(self, channel: str, snr_db: float, seed: int) -> None:
        self._seed, self._snr_db, self._index = seed, snr_db, seed % len(_PLAN)
        self.carrier: Carrier = _PLAN.carriers[self._index]
        self.rng = generator(seed)
        self._channel = Channel.make(channel, seed=seed)
        self.h = self._channel.gains(np.zeros(1))[0] @ delay_matrix(
            self._channel.delay_s, self.carrier.freq_hz
        )
        self.bits = self.rng.integers(0, 2, (_FRAMES + 2, data_count(self.carrier) * _QAM.bits))
        self._sent = modulate(
            self.carrier, insert_pilots(self.carrier, _QAM.map(self.bits))
        ).ravel()

    def receive(self, cfo: float, sto: float) -> Array:
        """With a CFO in subcarriers and an STO in samples."""
        cfo_hz, sto_s = cfo * self.carrier.spacing_hz, sto / self.carrier.sample_rate_hz
        errors = Impairments(self._snr_db, "coherent", [cfo_hz] * len(_PLAN), [sto_s] * len(_PLAN))
        return Link(_PLAN, self._index, self._channel, errors, self._seed).push(self._sent)

    def at_known_timing(self, samples: Array) -> Array:
        """Tones [frame, symbol, used tone], from windows three samples into the prefix."""
        carrier = self.carrier
        frames = samples[0, : _FRAMES * carrier.frame_samples].reshape(_FRAMES, -1)
        windows = frames[:, carrier.body_starts[:, None] - 3 + np.arange(carrier.fft_size)]
        back = np.exp(2j * np.pi * 3 * carrier.tones / carrier.fft_size)
        return (
            used_tones(carrier, np.fft.fft(windows, norm="forward"))
            * back
            / tone_amplitude(carrier)
        )

    def bit_errors(self, frames: Array, symbols: Array) -> dict[str, Array]:
        """A frame that was not received counts as guessed."""
        ber = np.full(_FRAMES + 2, 0.5)
        ber[frames] = (_QAM.demap(symbols) != self.bits[frames]).mean(axis=1)
        return {"ber": ber[_LEAD_IN:_FRAMES]}

    def receivers(
        self, samples: Array, methods: dict[str, tuple[str, int]]
    ) -> dict[str, dict[str, Array]]:
        carrier = self.carrier
        found = list(Synchroniser(carrier, all_symbols=True).push(samples))
        windows = np.concatenate([f.windows for f in found])
        info = np.concatenate([f.info for f in found])
        windows, info = windows[info["locked"] > 0], info[info["locked"] > 0]
        if not len(info):
            return {name: {"ber": np.full(_FRAMES - _LEAD_IN, 0.5)} for name in methods}
        frames = np.rint(info["time_s"] / _PLAN.frame_s).astype(int)
        late_s = info["time_s"] - frames * _PLAN.frame_s
        truth = (
            pilot_grid(carrier) * self.h * delay_matrix(-late_s, carrier.tones * carrier.spacing_hz)
        )[:, None]
        results = {}
        for name, (method, width) in methods.items():
            reference = truth if name == _GIVEN_TRUTH else None
            tones = Suppressor(carrier, True, method, width)(windows, info, reference)
            h, noted, _ = Estimator(carrier, True, smooths=True)(tones, info)
            symbols = Equalizer(carrier, _PLAN.modulation)(tones, h, noted["noise_variance"])
            results[name] = self.bit_errors(frames, symbols)
        return results


def run_ber(channel: str, snr_db: float, seed: int, baselines: bool = True) -> Samples:
    trial, methods = _Trial(channel, snr_db, seed), {DEFAULT: ("tracked", 1)}
    if baselines:
        methods |= {"no suppression": ("none", 1), "published": ("published", 1)}
        methods |= {_GIVEN_TRUTH: ("published", 1)}
        methods |= {f"banded, {width}": ("banded", width) for width in (5, 10, 50)}
    impaired = trial.receive(*trial.rng.uniform(-1, 1, 2) * (_MOST_CFO, _MOST_STO))
    clean = trial.receive(0, 0)
    results = trial.receivers(impaired, methods) | trial.receivers(
        clean, {NO_ERRORS: ("tracked", 1)}
    )
    ideal = (trial.at_known_timing(clean) / trial.h)[:, trial.carrier.data_mask]
    results[KNOWN_CHANNEL] = trial.bit_errors(np.arange(_FRAMES), ideal)
    if channel == "awgn":
        results["closed form"] = {"ber": np.array(qam16_ber(snr_db))}
    return {(channel, snr_db, name): values for name, values in results.items()}


def run_sto(channel: str, snr_db: float, seed: int) -> Samples:
    """The paper's experiment: the estimator is given the true channel and the frame's timing."""
    trial = _Trial(channel, snr_db, seed)
    cfo, sto = trial.rng.uniform(-1, 1, 2) * (_MOST_CFO, _MOST_STO)
    samples: Samples = {}
    for name, offset in (("no CFO", 0.0), (f"CFO within ±{_MOST_CFO}", cfo)):
        pilots = trial.at_known_timing(trial.receive(offset, sto))[:, :1]
        found = half_symbol_sto(pilots, pilot_grid(trial.carrier) * trial.h, trial.carrier.fft_size)
        samples[channel, snr_db, name] = {"mse": power(found - sto)}
    return samples


def _sto_jobs(effort: Effort) -> Iterator[Job]:
    cases = [(channel, snr) for channel in ("awgn", "pedestrian-b") for snr in range(0, 33, 3)]
    return (partial(run_sto, *case, seed) for case in cases for seed in effort.seeds(60))


def _ber_jobs(effort: Effort) -> Iterator[Job]:
    cases = [("awgn", snr) for snr in (8, 12, 14, 16, 17, 18, 20, 22)]
    cases += [("pedestrian-b", snr) for snr in (12, 18, 24, 28, 31, 34, 37, 40)]
    return (partial(run_ber, *case, seed) for case in cases for seed in effort.seeds(48))


STUDIES = {
    "kumar-sto": Study(
        "the half-symbol STO estimate (Figure 3)",
        ("channel", "snr_db", "method"),
        _sto_jobs,
        means,
        (
            Chart(
                "kumar-3",
                "STO error in samples², given the true channel",
                "snr_db",
                "mse",
                panel="channel",
                log_y=True,
            ),
        ),
    ),
    "kumar-ber": Study(
        "16-QAM bit errors under CFO and STO (Figures 4 and 5)",
        ("channel", "snr_db", "method"),
        _ber_jobs,
        means,
        tuple(
            Chart(
                name,
                f"16-QAM in {channel}",
                "snr_db",
                "ber",
                where={"channel": channel},
                log_y=True,
                least_y=1e-5,
            )
            for name, channel in (("kumar-4", "awgn"), ("kumar-5", "pedestrian-b"))
        ),
    ),
}
