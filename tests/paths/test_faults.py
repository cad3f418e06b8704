"""What real arrays, cables, filters and bands do to a few clean paths."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.multiband import Response, find_paths, stitch
from gnuradio.multiband.core.flags import Flag
from gnuradio.multiband.paths.aliases import Period
from gnuradio.multiband.paths.result import Path, Paths
from gnuradio.multiband.studies import rooms
from hypothesis import given
from hypothesis import strategies as st
from signals import SMALL, SMALL_PATHS, carriers_of, noise, response_of

LIGHT = 299792458
SWEEP_HZ, U = 2.4e9 + 1e6 * np.arange(101), np.linspace(-1, 1, 101)
THREE = ((25e-9, 0.8), (60e-9, 0.5j), (125e-9, -0.2))


def measured(paths, freq_hz=SWEEP_HZ, shape=1, snr_db=40, seed=0):
    h = response_of(paths, freq_hz) * shape
    return Response(freq_hz, h + noise(np.random.default_rng(seed), h.shape, 10 ** (-snr_db / 10)))


def assert_delays(found, paths, within_s):
    assert len(found) == len(paths)
    for path, (delay_s, _) in zip(found, paths, strict=True):
        assert abs(path.delay_s - delay_s) < min(4 * path.delay_std_s, within_s)


@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_small_arrays_give_no_wild_angle(antennas):
    found = [rooms.run_small_array(antennas, seed)[antennas,] for seed in range(15)]
    errors, stds = (np.concatenate([each[name] for each in found]) for name in ("error", "std"))
    assert np.abs(errors).max() < 1.5
    assert 0.6 < np.std(errors / stds) < 1.4


def test_four_imperfect_antennas_on_one_tone_give_the_beamformers_angle():
    rng, trials_deg = np.random.default_rng(0), np.linspace(-90, 90, 1801)
    beams = np.exp(1j * np.pi * np.outer(np.sin(np.radians(trials_deg)), range(4)))
    h = beams[rng.integers(400, 1400, 20)] * (1 + noise(rng, (20, 4), 0.05))
    found = find_paths(Response(np.array([2.44e9]), h[..., None]))
    expected_deg = trials_deg[np.abs(h @ beams.conj().T).argmax(axis=1)]
    assert [path.angle_deg for (path,) in found] == pytest.approx(expected_deg, abs=0.1)
    assert any("cannot tell a path from noise" in note for note in found[0].notes)


def test_an_angle_near_endfire_says_that_it_may_be_the_opposite():
    h = np.exp(1j * np.pi * np.arange(8) * 0.999) + noise(np.random.default_rng(0), 8, 0.01)
    (found,) = find_paths(Response(np.array([3e9]), h[None, :, None]))
    assert found[0].angle_std_deg > 30
    assert any("alias" in note for note in found.notes)


def test_a_lossy_cable_is_one_path():
    freq_hz = np.linspace(10e6, 4e9, 201)
    loss = 10 ** (-9 / 20 * np.sqrt(freq_hz / 4e9))
    (found,) = find_paths(measured([(12e-9, 1)], freq_hz, loss, 60))
    assert_delays(found, [(12e-9, 1)], 0.01e-9)
    assert found[0].power_db == pytest.approx(20 * np.log10(loss).mean(), abs=0.1)


@pytest.mark.parametrize("paths", [THREE[:1], THREE], ids=["one", "three"])
@pytest.mark.parametrize(
    "log_shape",
    [-0.5 * U**6 + 0.2j * U**3, 0.3 * U + (0.1 + 0.1j) * U**2, -1.2 * np.sqrt(1.05 + U)],
    ids=["droop", "tilt", "steep"],
)
def test_a_smooth_shape_adds_no_paths(paths, log_shape):
    (found,) = find_paths(measured(paths, shape=np.exp(log_shape - log_shape.mean()), snr_db=45))
    assert_delays(found, paths, 1e-9)
    expected_db = [20 * np.log10(abs(gain)) for _, gain in paths]
    assert [path.power_db for path in found] == pytest.approx(expected_db, abs=0.2)
    assert any("shape was fitted" in note for note in found.notes)


@pytest.mark.parametrize("fault", ["drift", "step"])
def test_one_path_on_an_imperfect_analyser_stays_one_path(fault):
    rng, freq_hz = np.random.default_rng(0), np.linspace(2.4e9, 2.5e9, 401)
    drift, step = 1e-3j * rng.normal(size=401).cumsum(), (0.02 + 0.03j) * (freq_hz > 2.46e9)
    shape = np.exp(drift if fault == "drift" else step)
    (found,) = find_paths(measured([(30e-9, 1)], freq_hz, shape, 60))
    (path,) = found
    assert (path.delay_s * 1e9, path.power_db) == pytest.approx((30, 0), abs=0.3)


def test_paths_that_cancel_are_given_as_their_sum():
    crowd = [(50e-9 + 1.5e-9 * k, 8 * gain) for k, gain in enumerate((1, -1.9, 1))]
    response = measured([*crowd, (200e-9, 0.5)], snr_db=80)
    (found,) = find_paths(response)
    assert max(path.power_db for path in found) < 10 * np.log10(np.mean(abs(response.h) ** 2)) + 1
    assert abs(found.time_of_arrival_s - 50e-9) < 2 * found.time_of_arrival_std_s


def test_the_uncertainty_of_a_learned_shape_goes_into_the_deviations():
    """A phase slope that may be 0.05 rad across half of 100 MHz is a delay that may be 0.16 ns."""
    sure = replace(
        measured(THREE[:1]),
        carrier_edges_hz=SWEEP_HZ[None, [0, -1]],
        present=np.ones((1, 1), bool),
        shape=np.ones((1, 101), complex),
    )
    ((plain,),), ((doubted,),) = (
        find_paths(each) for each in (sure, replace(sure, shape_errors=0.05j * U[None, None]))
    )
    expected_s = np.hypot(plain.delay_std_s, 0.05 / (2 * np.pi * 50e6))
    assert doubted.delay_std_s == pytest.approx(expected_s, rel=0.02)
    assert doubted.delay_std_s > 10 * plain.delay_std_s


def test_null_and_wild_tones_are_not_believed():
    freq_hz, paths = 2.437e9 + 312.5e3 * np.arange(-32, 32), ((70e-9, 1), (220e-9, 0.5))
    response = measured(paths, freq_hz, snr_db=30)
    response.h[..., :4], response.h[..., -3:], response.h[..., 32] = 0, 0, 40
    assert_delays(find_paths(response)[0], paths, 1e-9)


@pytest.mark.parametrize("coherence", ["coherent", "retuned", "stitched"])
@pytest.mark.parametrize("apart_hz", [50e6, 2.77e9])
def test_two_bands_far_apart_are_no_worse_than_one(apart_hz, coherence):
    bands = [
        measured(THREE, 2.412e9 + k * apart_hz + 312.5e3 * np.arange(-28, 29), 1j**k, 35, k)
        for k in range(2)
    ]
    if coherence == "coherent":
        bands[1] = replace(bands[1], h=bands[1].h / 1j)
    if coherence != "stitched":
        (both,) = find_paths(bands, coherence=coherence)
    elif apart_hz < 1e9:
        (both,) = find_paths(stitch(bands))
    else:
        freq_hz, h = (np.concatenate([getattr(b, x) for b in bands], -1) for x in ("freq_hz", "h"))
        (both,) = find_paths(Response(freq_hz, h))
    assert_delays(both, THREE, 3e-9)
    assert both.range_std_m < min(find_paths(band)[0].range_std_m for band in bands)


def test_a_delay_near_the_period_is_withheld_and_its_alias_named():
    (found,) = find_paths(measured([(900e-9, 1), (940e-9, 0.5)]))
    assert found.delay_period_s == pytest.approx(1e-6)
    assert found.range_m is None
    assert "alias of 900.0 ns" in found.range_withheld


@pytest.mark.parametrize("step", [1, 4])
def test_a_weak_first_path_far_ahead_of_the_strongest_is_not_wrapped(step):
    paths = ((20e-9 / step, 0.3), (600e-9 / step, 1))
    assert_delays(find_paths(measured(paths, SWEEP_HZ[::step]))[0], paths, 0.3e-9)


def test_uneven_tones_have_no_period():
    freq_hz = np.sort(np.random.default_rng(0).uniform(2.4e9, 2.5e9, 30))
    (found,) = find_paths(measured(THREE, freq_hz))
    assert_delays(found, THREE, 0.3e-9)
    assert found.delay_period_s is None


@given(st.floats(-0.2, 0.7), st.lists(st.floats(0, 0.45), max_size=4), st.integers(-3, 3))
def test_a_short_channel_that_ends_within_the_period_is_stated_in_one_piece(first, later, turns):
    delays = np.minimum(first + np.array([0, *later]), 0.99)
    aliases = delays + turns * np.arange(len(delays))
    np.testing.assert_allclose(Period.around(aliases, 1.0).of(aliases), delays, atol=1e-9)


def test_flags_are_passed_on_and_a_timing_jump_withholds_the_range():
    response = measured(THREE)
    flags = np.array([0, Flag.CLIPPED, Flag.TIMING_JUMP])
    found = find_paths(replace(response, h=response.h.repeat(3, axis=0), flags=flags))
    assert [each.flags for each in found] == list(flags)
    assert [each.range_m is None for each in found] == [False, False, True]
    assert "timing jumped" in found[2].range_withheld


def test_pooling_a_still_channel_adds_no_paths():
    whole = stitch(carriers_of(SMALL, SMALL_PATHS, 20), coherence="retuned")
    assert_delays(find_paths(whole, pool=True)[0], SMALL_PATHS, 2e-9)


def test_paths_are_followed_as_they_move_come_and_go():
    channels = [
        [(40e-9 + 0.5e-9 * s, 1), *[(150e-9, 0.4j)] * (3 <= s < 6), (300e-9 - 1e-9 * s, 0.3)]
        for s in range(9)
    ]
    freq_hz = 2.4e9 + 250e3 * np.arange(201)
    h = np.concatenate([measured(each, freq_hz, seed=s).h for s, each in enumerate(channels)])
    for found, paths in zip(find_paths(Response(freq_hz, h)), channels, strict=True):
        assert_delays(found, paths, 0.2e-9)


def test_a_result_made_of_paths_alone_has_their_first_arrival():
    weak, first = Path(5e-9, None, -30, 1e-9, None, 1), Path(10e-9, None, 0, 2e-9, None, 1)
    found = Paths((weak, first))
    assert (found.range_m, found.range_std_m) == pytest.approx((10e-9 * LIGHT, 2e-9 * LIGHT))
    assert Paths((weak, first), absolute=False).range_m is None


def test_noise_that_could_hide_the_first_path_is_mentioned():
    for snr_db, hidden in ((5, True), (30, False)):
        (found,) = find_paths(measured([(20e-9, 0.12), (90e-9, 1)], snr_db=snr_db))
        assert any("could hide an earlier path" in note for note in found.notes) == hidden
        assert len(found) == 2 - hidden
