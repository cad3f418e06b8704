"""The time-domain simulator against formulas."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.multiband import MultibandError, geometric_paths, load_plan
from gnuradio.multiband.signals.sounding.ofdm import sounding_frame
from gnuradio.multiband.signals.sounding.pilots import pilot_grid
from gnuradio.multiband.sim.channel import Channel
from gnuradio.multiband.sim.link import Link
from gnuradio.multiband.sim.radios import Impairments
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0
from signals import SMALL, SMALL_PATHS, response_of

CARRIER = SMALL.carriers[0]
TIME_S = np.arange(60000) / CARRIER.sample_rate_hz


def through(samples, paths=((0, 1),), plan=SMALL, doppler_hz=0, **errors):
    errors = Impairments(**{"snr_db": np.inf, "coherence": "coherent"} | errors)
    return Link(plan, 0, Channel.make(paths, doppler_hz=doppler_hz), errors, 0).push(
        samples.astype(np.complex64)
    )[:, :55000]


def tone(freq_hz, time_s=TIME_S):
    return 0.2 * np.exp(2j * np.pi * freq_hz * time_s)


@settings(max_examples=15)
@given(
    st.floats(-7e5, 7e5),
    st.floats(0, 5e-6),
    st.floats(-1e-6, 1e-6),
    st.floats(-100, 100),
    st.floats(-1e5, 1e5),
)
def test_a_tone_gets_the_exact_delay_clock_error_and_cfo(freq_hz, delay_s, sto_s, ppm, cfo_hz):
    paths = [(delay_s, 1), (1e-7, 0.5j)]
    (out,) = through(
        tone(freq_hz), paths, sto_s=[sto_s] * 3, clock_ppm=[ppm] * 3, cfo_hz=[cfo_hz] * 3
    )
    true_s = TIME_S[:55000] / (1 + ppm * 1e-6)
    expected = (
        tone(freq_hz, true_s - sto_s)
        * response_of(paths, CARRIER.center_hz + freq_hz)
        * np.exp(2j * np.pi * cfo_hz * true_s)
    )
    assert np.abs(out - expected)[100:].max() < 3e-4


def test_a_carrier_without_guard_band_is_delayed_exactly_up_to_its_edge_tones():
    plan = load_plan("cazac-4x256")
    carrier, paths = plan.carriers[0], [(0.37 / plan.carriers[0].sample_rate_hz, 1)]
    (out,) = through(np.tile(sounding_frame(carrier), 3), paths, plan)
    tones = np.fft.fftshift(np.fft.fft(np.roll(out[10:266], -6))) / (256 * 0.2 / 16)
    np.testing.assert_allclose(
        tones / pilot_grid(carrier)[0], response_of(paths, carrier.freq_hz), atol=1e-3
    )


def test_later_elements_lead_for_a_positive_angle():
    out = through(tone(0), [(1e-7, 1, 30)], replace(SMALL, antennas=2, antenna_spacing_m=0.1))
    assert np.angle(out[1, 500] / out[0, 500]) == pytest.approx(
        2 * np.pi * 0.1 * 0.5 * 900e6 / 299792458, abs=1e-4
    )


def test_the_snr_is_that_of_one_ls_tone():
    (out,) = through(np.zeros(60000), snr_db=13)
    tone_noise = np.mean(np.abs(out) ** 2) / 128 / (0.2**2 / 96)
    assert 10 * np.log10(tone_noise) == pytest.approx(-13, abs=0.1)


def test_phase_noise_dc_and_iq_imbalance_have_their_sizes():
    (wandering,) = through(tone(0), linewidth_hz=100)
    assert np.var(np.angle(wandering[101:] / wandering[100:-1])) == pytest.approx(
        2 * np.pi * 100 / 1.92e6, rel=0.03
    )
    (out,) = through(tone(1.92e6 / 100), dc_offset=0.3, iq_gain_db=1, iq_phase_deg=5)
    wanted, image, dc = np.abs(np.fft.fft(out[100:10100], norm="forward")[[100, -100, 0]])
    mismatch = 10 ** (1 / 20) * np.exp(1j * np.radians(5))
    assert image / wanted == pytest.approx(abs(1 - mismatch) / abs(1 + mismatch), rel=1e-3)
    assert dc == pytest.approx(0.06, rel=1e-3)


def test_fading_has_clarkes_autocorrelation():
    lags_s = np.linspace(0, 0.01, 6)
    gains = np.concatenate(
        [Channel.make("tdl-b", doppler_hz=100, seed=seed).gains(lags_s) for seed in range(400)],
        axis=1,
    )
    np.testing.assert_allclose(
        (gains @ gains[0].conj()).real / 400, j0(2 * np.pi * 100 * lags_s), atol=0.05
    )


def test_the_truth_is_what_a_fading_channel_does_to_samples():
    (out,) = through(tone(0), "tdl-a", doppler_hz=200)
    truth = Channel.make("tdl-a", doppler_hz=200).response(SMALL, TIME_S[100:55000:999])
    np.testing.assert_allclose(out[100::999], 0.2 * truth[:, 0, 48], atol=2e-4)


def test_the_way_samples_arrive_changes_nothing():
    errors = Impairments(10, "free", 1e3, 1e-7, 50, linewidth_hz=10)
    whole, pieces = (
        Link(SMALL, 1, Channel.make(SMALL_PATHS, doppler_hz=50), errors, 4) for _ in range(2)
    )
    sent = np.tile(sounding_frame(CARRIER), 8)
    joined = np.concatenate([pieces.push(piece) for piece in np.array_split(sent, 37)], axis=1)
    np.testing.assert_allclose(joined, whole.push(sent), atol=1e-6)


def test_geometry_gives_lengths_and_angles():
    direct, bounce = geometric_paths((0, 40), (0, 0), [(30, 40)], reflection=0.8)
    assert direct == pytest.approx((40 / 299792458, 1, 0))
    assert bounce == pytest.approx((80 / 299792458, 0.4, np.degrees(np.arcsin(0.6))))


@pytest.mark.parametrize(
    "kind", ["tdl-x", [], [(1e-9,)], [(-1e-9, 1)], [(0, 1, 120)], [("a", 1)], [(0, 0)]]
)
def test_a_bad_channel_is_refused(kind):
    with pytest.raises(MultibandError):
        Channel.make(kind)


@pytest.mark.parametrize("kind", ["butterworth", "bessel", "cic"])
def test_a_filter_droops_by_what_was_asked(kind):
    edge_hz = CARRIER.used_tones * CARRIER.spacing_hz / 2
    middle, edge = (
        np.abs(through(tone(hz), filter=kind, droop_db=2)[0, 200:]).mean() for hz in (0, edge_hz)
    )
    assert 20 * np.log10(middle / edge) == pytest.approx(2, abs=0.05)


def test_a_spur_is_one_steady_tone_of_the_level_asked():
    spur = through(0 * TIME_S, spur_db=-10)[0]
    np.testing.assert_allclose(np.abs(spur) ** 2, 0.2**2 / 10, rtol=1e-3)
    assert np.angle(spur[1:] / spur[:-1]).std() < 1e-4
