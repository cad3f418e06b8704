"""One carrier's receiver, without GNU Radio."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from gnuradio.multiband import Carrier, Flag, MultibandWarning, Pilot, Plan, load_plan
from gnuradio.multiband.carrier.resampler import Resampler
from gnuradio.multiband.core.presets import PRESETS
from gnuradio.multiband.signals.sounding import ici
from gnuradio.multiband.signals.sounding.acquisition import Acquisition
from gnuradio.multiband.signals.sounding.ofdm import modulate, sounding_frame
from gnuradio.multiband.signals.sounding.pilots import data_count, insert_pilots
from gnuradio.multiband.signals.sounding.qam import Qam
from gnuradio.multiband.signals.sounding.suppression import Suppressor
from gnuradio.multiband.signals.sounding.sync import Synchroniser
from gnuradio.multiband.sim.channel import Channel
from gnuradio.multiband.sim.link import Link
from gnuradio.multiband.sim.radios import Impairments
from gnuradio.multiband.stitching.one_carrier import estimator
from gnuradio.multiband.studies import kumar
from hypothesis import given, settings
from hypothesis import strategies as st
from signals import FOUR_PATHS, SMALL, SMALL_PATHS, noise, received, response_of

NR = load_plan("nr-4x10").carriers[0]


def frames_of(carrier, samples, pieces=1):
    sync = Synchroniser(carrier)
    found = [
        f
        for piece in np.array_split(np.atleast_2d(samples), pieces, axis=1)
        for f in sync.push(piece)
    ]
    return np.concatenate([f.windows for f in found]), np.concatenate([f.info for f in found])


def simulated(carrier, paths, frames, **errors):
    errors = Impairments(**{"coherence": "locked"} | errors)
    return Link(Plan([carrier]), 0, Channel.make(paths), errors, 0).push(
        np.tile(sounding_frame(carrier), frames)
    )


def errors_db(carrier, samples, paths, method="ls", clock_error=0.0):
    """Of each frame's estimate, once referred back to the sender's clock by what sync reports."""
    windows, info = frames_of(carrier, samples)
    h, info, _ = estimator(carrier, False, method)(Suppressor(carrier, False)(windows, info), info)
    pilot_s = (
        carrier.body_starts[carrier.pilot.symbols[0]] / carrier.sample_rate_hz
        + 0.5 / carrier.spacing_hz
    )
    sent_s = (info["time_s"] + pilot_s) / (1 + clock_error) - pilot_s
    late_s = sent_s - np.round(sent_s / carrier.frame_s) * carrier.frame_s
    h = h[:, 0] * np.exp(-2j * np.pi * np.outer(late_s, carrier.tones * carrier.spacing_hz))
    truth = response_of(paths, carrier.freq_hz)
    h *= np.exp(1j * np.angle(h.conj() @ truth))[:, None]
    return 10 * np.log10(
        np.mean(np.abs(h - truth) ** 2, axis=1) / np.mean(np.abs(truth) ** 2)
    ), info


@settings(max_examples=30)
@given(st.sampled_from(sorted(PRESETS)), st.floats(0, 0.999), st.floats(-10, 10))
def test_frames_and_cfo_are_found_from_any_start(name, start, subcarriers):
    carrier = PRESETS[name].carriers[0]
    missed, cfo_hz = int(start * carrier.frame_samples), subcarriers * carrier.spacing_hz
    _, info = frames_of(
        carrier,
        simulated(carrier, [(50e-9, 1), (150e-9, 0.3)], 6, snr_db=15, cfo_hz=[cfo_hz])[:, missed:],
    )
    assert len(info) >= 4
    assert info["locked"].all()
    assert np.abs(info["cfo_hz"] - cfo_hz).max() < 0.02 * carrier.spacing_hz
    sent = (info["time_s"] - 50e-9) * carrier.sample_rate_hz + missed
    assert np.abs((sent + 20) % carrier.frame_samples - 20).max() < 1


def test_lock_holds_at_0_db():
    _, info = frames_of(
        NR, received(NR, FOUR_PATHS, 20, 0, np.random.default_rng(0), cfo_hz=-100e3)
    )
    assert info["locked"].sum() >= 19


def test_the_way_samples_arrive_changes_no_bit():
    samples = simulated(
        SMALL.carriers[0], SMALL_PATHS, 80, cfo_hz=[4e4], clock_ppm=[30], dc_offset=0.5
    )
    samples = np.delete(samples, np.s_[40000:40500], axis=1)
    for whole, pieces in zip(
        *(frames_of(SMALL.carriers[0], samples, n) for n in (1, 211)), strict=True
    ):
        np.testing.assert_array_equal(whole, pieces)


@pytest.mark.parametrize("ppm", [-50, 50])
def test_a_clock_error_is_followed_reported_and_its_ici_removed(ppm):
    samples = simulated(NR, FOUR_PATHS, 60, snr_db=60, clock_ppm=[ppm], cfo_hz=[70e3])
    errors, info = errors_db(NR, samples, FOUR_PATHS, clock_error=ppm * 1e-6)
    assert info["locked"].all()
    assert info["clock_error"][-1] == pytest.approx(ppm * 1e-6, abs=2e-7)
    assert errors[10:].max() < -45  # left in, the ICI is at about −35 dB


@pytest.mark.parametrize("cfo_hz", [0, 37e3])
def test_a_dc_spike_is_removed(cfo_hz):
    samples = received(NR, FOUR_PATHS, 8, 30, np.random.default_rng(0), cfo_hz) + np.complex64(
        0.4 - 0.2j
    )
    assert errors_db(NR, samples, FOUR_PATHS)[0].max() < -28.5


def test_phase_noise_and_iq_imbalance_cost_no_lock():
    _, info = frames_of(
        NR,
        simulated(NR, FOUR_PATHS, 30, linewidth_hz=200, iq_gain_db=1, iq_phase_deg=4, cfo_hz=[3e4]),
    )
    assert info["locked"].sum() == 29


CUSTOM = Pilot(
    "custom",
    [1, 5],
    values=np.exp(2j * np.pi * np.random.default_rng(0).random((2, 624)))
    * (np.arange(624) % 5 != 2),
)
PILOTS = {
    "block": (Pilot(), 1),
    "comb": (Pilot(symbols=range(14), comb=4), 1 / 14),
    "dmrs": (Pilot("dmrs", [2, 11]), 1 / 2),
    "custom": (CUSTOM, 1 / 2),
}


@pytest.mark.parametrize("kind", PILOTS)
def test_each_estimator_beats_the_one_before_and_the_noise_is_measured(kind):
    carrier = replace(NR, pilot=PILOTS[kind][0])
    samples = received(carrier, FOUR_PATHS, 12, 15, np.random.default_rng(0), cfo_hz=25e3, phase=0)
    found = [errors_db(carrier, samples, FOUR_PATHS, method) for method in ("ls", "dft", "mmse")]
    ls, dft, mmse = (np.median(errors) for errors, _ in found)
    assert not found[0][1]["flags"].any()
    level = 1.83 * 10**-1.5 * PILOTS[kind][1]
    assert found[0][1]["noise_variance"].mean() == pytest.approx(level, rel=0.15)
    assert ls < 10 * np.log10(level / 1.83) + 3
    assert dft < ls - 5
    assert mmse < dft - 1


def test_the_dft_estimator_has_no_floor_from_guard_bands_or_fractional_delays():
    samples = received(NR, FOUR_PATHS, 4, 50, np.random.default_rng(0))
    assert errors_db(NR, samples, FOUR_PATHS, "dft")[0].max() < -58


def test_nr_at_30_khz():
    carrier = Carrier(3.5e9, 30e3, 1024, 612, symbols_per_frame=28, pilot=Pilot("dmrs", [2]))
    samples = received(carrier, FOUR_PATHS, 5, 20, np.random.default_rng(0), cfo_hz=-2e5)
    assert errors_db(carrier, samples, FOUR_PATHS, "dft")[0].max() < -27


def test_nrs_upconversion_phase_is_undone_by_the_plan_or_else_flagged():
    plain = replace(NR, center_hz=3.50001e9, pilot=Pilot("dmrs", [2, 11]))
    frame = sounding_frame(plain)
    for start, prefix in zip(plain.body_starts, plain.prefixes, strict=True):  # TS 38.211 §5.4
        frame[start - prefix : start + 1024] *= np.exp(-2j * np.pi * 3.50001e9 * start / 15.36e6)
    samples = np.tile(frame, 6) + noise(np.random.default_rng(0), 6 * len(frame), 6.6e-4)
    samples = samples.astype(np.complex64)
    errors, info = errors_db(replace(plain, upconversion_hz="center"), samples, [(0, 1)], "dft")
    assert errors.max() < -30
    assert not info["flags"].any()
    with pytest.warns(MultibandWarning, match="upconversion_hz"):
        errors, info = errors_db(plain, samples, [(0, 1)])
    assert errors.min() > -15
    assert (info["flags"] == Flag.MISFIT).all()


@pytest.mark.parametrize("name", ["nr-4x10-own", "rtlsdr-4x2-own"])
def test_a_carrier_with_its_own_pilot_locks_as_no_other(name):
    """Neither in a search, nor where stale samples follow its own at the same timing."""
    own, *others = PRESETS[name].carriers
    rng = np.random.default_rng(0)
    parts = [received(carrier, FOUR_PATHS, 3, 30, rng) for carrier in (*others, own, *others)]
    _, info = frames_of(own, np.concatenate(parts))
    frames = np.round(info["time_s"] / own.frame_s)
    assert frames[info["locked"] > 0].tolist() == [9, 10, 11]


def test_the_ici_estimate_and_inverse_equal_the_papers_matrices():
    rng, size = np.random.default_rng(0), 32
    factors = np.exp(2j * np.pi * 0.3 * np.arange(size) / size)
    matrix = scipy.linalg.circulant(np.fft.fft(factors) / size)
    pilot, data = noise(rng, (2, size))
    found = ici.estimate_ici(
        np.fft.ifft(matrix @ pilot)[None], np.fft.ifft(pilot)[None], np.array(0.0)
    )
    np.testing.assert_allclose(found, factors, atol=1e-5)
    cleaned = np.fft.fft(np.fft.ifft(matrix @ data) * ici.inverse_ici(found, np.array(0.0)))
    np.testing.assert_allclose(cleaned, data, atol=1e-4)
    apart = np.abs((np.subtract.outer(np.arange(size), np.arange(size)) + 16) % size - 16)
    banded = np.fft.fft(
        np.fft.ifft(data)
        * ici.inverse_ici(ici.banded_ici(np.array(0.3 / size), size, 5), np.array(0.0))
    )
    np.testing.assert_allclose(banded, np.linalg.solve(matrix * (apart <= 5), data), atol=1e-9)


def pooled(run, name, trials, *arguments, **options):
    results = [run(*arguments, seed, **options) for seed in range(trials)]
    return {key[-1]: np.mean([each[key][name] for each in results]) for key in results[0]}


@pytest.mark.parametrize("channel", ["awgn", "pedestrian-b"])
def test_the_half_symbol_sto_reaches_1e_4_at_30_db(channel):
    assert pooled(kumar.run_sto, "mse", 12, channel, 30)["no CFO"] < 1e-4


def test_the_sto_error_is_that_of_128_phase_differences():
    assert pooled(kumar.run_sto, "mse", 12, "awgn", 15)["no CFO"] == pytest.approx(
        10**-1.5 / (128 * np.pi**2), rel=0.25
    )


@pytest.mark.parametrize(("channel", "snr_db"), [("awgn", 16), ("pedestrian-b", 30)])
def test_the_default_loses_under_1_db_to_cfo_and_sto(channel, snr_db):
    lower, higher = (
        pooled(kumar.run_ber, "ber", 8, channel, snr, baselines=False)
        for snr in (snr_db, snr_db + 1)
    )
    assert 2e-4 < higher["default"] < lower[kumar.NO_ERRORS] < 5e-3
    if channel == "awgn":
        assert lower[kumar.KNOWN_CHANNEL] == pytest.approx(lower["closed form"], rel=0.08)


def test_the_methods_rank_as_expected():
    ber = pooled(kumar.run_ber, "ber", 4, "awgn", 22)
    order = [
        "default",
        "published, given the true channel",
        "banded, 10",
        "banded, 5",
        "no suppression",
    ]
    assert [ber[name] for name in order] == sorted(ber[name] for name in order)
    assert ber["published"] < ber["banded, 5"]


@settings(max_examples=15)
@given(
    st.sampled_from([1.8e6, 2.048e6, 2.5e6, 10e6]),
    st.floats(-7e5, 7e5),
    st.floats(-1e5, 1e5),
    st.integers(0, 9999),
)
def test_resampling_keeps_a_tones_phase_across_a_gap(rate_hz, freq_hz, shift_hz, first):
    resampler = Resampler(rate_hz, 1.92e6, shift_hz, 1.45e6)
    start = resampler.restart(first)
    (out,) = resampler.push(
        np.exp(2j * np.pi * (freq_hz - shift_hz) / rate_hz * (first + np.arange(40000)))[
            None
        ].astype(np.complex64)
    )
    expected = np.exp(2j * np.pi * freq_hz / 1.92e6 * (start + np.arange(len(out))))
    assert np.abs(out - expected)[-1000:].max() < 1e-4


NARROW = Carrier(3e9, 15e3, 128, 72)


def test_a_lock_outlasts_a_fade():
    """Just after it, the signal is too weak to acquire, or to tell a CAZAC pilot from its alias."""
    rng, length = np.random.default_rng(0), NARROW.frame_samples
    level = np.repeat([1] * 40 + [0] * 10 + [0.1] * 30, length)
    samples = level * received(NARROW, [(1e-7, 1)], 80, np.inf, rng, cfo_hz=2e4)
    _, info = frames_of(NARROW, (samples + noise(rng, len(level), 4e-4)).astype(np.complex64))
    assert info["locked"].tolist()[:79] == [1] * 40 + [0] * 10 + [1] * 29
    assert np.abs(info["cfo_hz"][50:] - 2e4).max() < 100


def test_a_lock_on_the_pilots_alias_is_given_up(monkeypatch):
    """The first search is made to err by three subcarriers, which this root takes for 5 samples."""
    search, count = Acquisition.search, itertools.count()

    def err_at_first(self, frames):
        found = search(self, frames)
        if next(count):
            return found
        return replace(found, start=found.start + 3 * 128 / 72, cfo=found.cfo + 3 / 128)

    monkeypatch.setattr(Acquisition, "search", err_at_first)
    samples = received(NARROW, [(1e-7, 1)], 60, 3, np.random.default_rng(0), cfo_hz=2e4)
    _, info = frames_of(NARROW, samples)
    errors_hz = np.abs(info["cfo_hz"][info["locked"] > 0] - 2e4)
    assert errors_hz[0] > 1e4
    assert errors_hz[-10:].max() < 500


@pytest.mark.parametrize("data", [False, True])
@pytest.mark.parametrize("name", ["rtlsdr-4x2", "cazac-4x256"])
def test_150_ppm_are_searched_and_beyond_that_no_alias_locks(name, data):
    """These pilots look the same 21 subcarriers away, but for one sample of delay."""
    carrier, rng = PRESETS[name].carriers[0], np.random.default_rng(0)
    sent = np.tile(sounding_frame(carrier), 3)
    if data:
        symbols = Qam("16qam").map(rng.integers(0, 2, (3, 4 * data_count(carrier))))
        sent = modulate(carrier, insert_pilots(carrier, symbols)).ravel()
    for ppm in (-149, -110, 75, 149, -175, 215, 260):
        cfo_hz = ppm * 1e-6 * carrier.center_hz
        errors, sync = Impairments(25, "locked", cfo_hz=[cfo_hz]), Synchroniser(carrier)
        heard = Link(Plan([carrier]), 0, Channel.make("tdl-c", 5e-7), errors, 0).push(sent)
        info = np.concatenate([frames.info for frames in sync.push(heard)])
        assert info["cfo_hz"] == pytest.approx(cfo_hz * (abs(ppm) < 150), abs=200)
        assert bool(sync.strays) == (abs(ppm) > 150) != info["locked"].any()


@pytest.mark.parametrize(("name", "ppm"), [("nr-4x10", 100), ("rtlsdr-4x2-own", -60)])
def test_many_frames_together_are_acquired_at_minus_10_db(name, ppm):
    carrier = PRESETS[name].carriers[0]
    cfo_hz = -ppm * 1e-6 * carrier.center_hz
    samples = simulated(carrier, FOUR_PATHS[:2], 90, snr_db=-10, clock_ppm=[ppm], cfo_hz=[cfo_hz])
    _, info = frames_of(carrier, samples[:, 1234:])
    locked = info[info["locked"] > 0]
    assert info["locked"][-40:].mean() > 0.7
    assert np.abs(locked["cfo_hz"] - cfo_hz).max() < 0.1 * carrier.spacing_hz
    sent = (locked["time_s"] * carrier.sample_rate_hz + 1234) / (1 + ppm * 1e-6)
    assert np.abs((sent + 50) % carrier.frame_samples - 50).max() < 8


@pytest.mark.parametrize("snr_db", [-8, -3])
def test_another_carriers_pilot_does_not_add_up_to_a_lock(snr_db):
    own, other, *_ = PRESETS["rtlsdr-4x2-own"].carriers
    samples = received(other, FOUR_PATHS, 34, snr_db, np.random.default_rng(0))
    assert not frames_of(own, samples)[1]["locked"].any()


def test_an_iq_image_is_removed():
    """It would show as noise, 23 dB under the signal."""
    samples = simulated(NR, FOUR_PATHS, 30, snr_db=40, iq_gain_db=1, iq_phase_deg=5)
    info = frames_of(NR, samples)[1][-10:]
    snr_db = 10 * np.log10(info["signal_power"].mean() / info["noise_variance"].mean())
    assert snr_db == pytest.approx(40, abs=0.5)
