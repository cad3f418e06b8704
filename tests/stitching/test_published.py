"""Zhong's methods."""

import numpy as np
import pytest
from gnuradio.multiband import (
    DelayProfile,
    Response,
    SampleCovariance,
    coherence_bandwidth_hz,
    load_plan,
    phase_correlation,
    stitch,
)
from gnuradio.multiband.core.scoring import score
from gnuradio.multiband.learning.squared_exponential import fit_squared_exponential
from gnuradio.multiband.sim.snapshots import draw_channels, true_carriers
from signals import SMALL, SMALL_PATHS, carriers_of, gap_score, noise

NR = load_plan("nr-4x10")


def test_derivative_stitching_is_exact_for_a_quadratic_phase():
    def chirp(freq_hz):
        offset = (freq_hz - 9e8) / 1e6
        return np.exp(-1j * (2 * offset + 0.05 * offset**2))

    carriers = [
        Response(c.freq_hz, chirp(c.freq_hz) * np.exp(1j * k)) for k, c in enumerate(SMALL.carriers)
    ]
    found = stitch(carriers, stitching="derivative", tones_per_side=2)
    np.testing.assert_allclose(found.phase_rad[0], [0, 1, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("method", "shape", "tolerance"),
    [("linear", lambda x: 2 + 1j * x, 1e-9), ("spline", lambda x: 9 + x**3, 1e-6)],
)
@pytest.mark.filterwarnings("ignore:the data contradict")
def test_an_interpolator_reproduces_its_own_polynomials(method, shape, tolerance):
    def h(freq_hz):
        return shape((freq_hz - 9.02e8) / 2e6)

    found = stitch(
        [Response(c.freq_hz, h(c.freq_hz)) for c in SMALL.carriers],
        coherence="coherent",
        interpolation=method,
    )
    np.testing.assert_allclose(found.h[0, 0], h(found.freq_hz), atol=tolerance)


@pytest.mark.parametrize("kind", ["true", "true, all tones", "monte carlo"])
def test_noise_free_kriging_reaches_the_thesis_error_of_1e_10(kind):
    rng = np.random.default_rng(0)
    draws = draw_channels("tdl-c", 10e-9, 20, rng)
    prior = DelayProfile.tdl("tdl-c", 10e-9)
    if kind == "monte carlo":
        prior = SampleCovariance.of(
            Response(NR.freq_hz, draw_channels("tdl-c", 10e-9, 300, rng).at(NR.freq_hz))
        )
    sides = None if "all" in kind else 40
    found = stitch(
        true_carriers(NR, draws),
        coherence="coherent",
        prior=prior,
        noise_variance=0,
        tones_per_side=sides,
    )
    assert np.mean(np.abs(found.h - draws.at(NR.freq_hz))[..., ~found.measured] ** 2) < 1e-10


def test_the_squared_exponential_fit_finds_length_and_mean_delay():
    rng, freq_hz = np.random.default_rng(0), 1e5 * np.arange(120)
    kernel = np.exp(-(np.subtract.outer(freq_hz, freq_hz) ** 2) / (2 * 2e6**2)) + 1e-4 * np.eye(120)
    h = (
        noise(rng, (60, 120))
        @ np.linalg.cholesky(kernel).T
        * np.exp(-2j * np.pi * freq_hz * 700e-9)
    )
    found = fit_squared_exponential([(freq_hz, h)])
    assert found.mean_delay_s == pytest.approx(700e-9, abs=15e-9)
    assert 1 / (2 * np.pi * found.rms_delay_spread_s) == pytest.approx(2e6, rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"stitching": "derivative"},
        {"interpolation": "linear"},
        {"interpolation": "spline"},
        {"prior": "squared-exponential", "tones_per_side": 40},
    ],
)
def test_a_baseline_owns_up_to_its_error(options):
    found = stitch(carriers_of(SMALL, SMALL_PATHS, 10), **options)
    assert gap_score(found, SMALL_PATHS, moved=False).coverage > 0.9


def test_the_phase_correlation_matches_drawn_channels():
    rng, spread_s = np.random.default_rng(0), 1e-7
    delay_s, gains = rng.exponential(spread_s, (20000, 60)), noise(rng, (20000, 60))
    for apart_hz in (0.3e6, coherence_bandwidth_hz(spread_s), 3e6):
        phases = np.angle(
            [(gains * np.exp(-2j * np.pi * f * delay_s)).sum(axis=1) for f in (0, apart_hz)]
        )
        assert phase_correlation(apart_hz, spread_s) == pytest.approx(
            np.corrcoef(phases % (2 * np.pi))[0, 1], abs=0.025
        )
    assert phase_correlation([0, coherence_bandwidth_hz(spread_s)], spread_s) == pytest.approx(
        [1, 0.5], abs=0.01
    )


@pytest.mark.parametrize("name", ["tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"])
def test_tap_tables_equal_the_standards(outside_data, name):
    rows = [
        line.split(",")
        for line in (outside_data / "tdl_profiles.csv").read_text().split()
        if line.startswith(name.upper())
    ]
    delay, power_db = np.array([row[1:3] for row in rows], float).T
    profile = DelayProfile.tdl(name, 1e-7)
    np.testing.assert_allclose(profile.delay_s, delay * 1e-7)
    np.testing.assert_allclose(np.diff(10 * np.log10(profile.power)), np.diff(power_db), atol=1e-9)


def test_scoring_removes_only_what_cannot_be_known():
    freq_hz, truth = 1e5 * np.arange(200), noise(np.random.default_rng(0), (2, 1, 200))
    everywhere, moved = np.ones(200, bool), 3j * truth * np.exp(-2j * np.pi * freq_hz * 123.4e-9)
    assert score(freq_hz, 1.1j * truth, truth, everywhere).mean_db == pytest.approx(-20)
    assert score(freq_hz, moved, truth, everywhere).mean_db > 0
    assert score(freq_hz, moved, truth, everywhere, delay_and_gain=True).mean_db < -150
