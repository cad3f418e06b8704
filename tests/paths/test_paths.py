"""Delays and angles."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.multiband import (
    MultibandError,
    MultibandWarning,
    Response,
    delay_profile,
    find_paths,
    impulse_response,
    load_plan,
    stitch,
)
from gnuradio.multiband.paths import angles
from gnuradio.multiband.paths.fit import cramer_rao
from gnuradio.multiband.paths.space import Space
from gnuradio.multiband.studies import fei, resolution
from hypothesis import given
from hypothesis import strategies as st
from signals import FOUR_PATHS, carriers_of, noise, response_of

NR, LIGHT = load_plan("nr-4x10"), 299792458


def on_array(paths, freq_hz, elements, spacing_m):
    """[antenna, tone], from the convention itself."""
    place_m = spacing_m * np.arange(elements)[:, None]
    return sum(
        g * np.exp(2j * np.pi * freq_hz * (place_m * np.sin(np.radians(a)) / LIGHT - t))
        for t, g, a in paths
    )


def narrowband(angles_deg, elements=8, spacing=0.5, level=1e-6):
    h = on_array(
        [(0, 1j**k, a) for k, a in enumerate(angles_deg)], np.array([LIGHT]), elements, spacing
    )
    return Response(np.array([LIGHT]), h + noise(np.random.default_rng(0), (1, elements, 1), level))


def joined(results, key):
    return {
        name: np.concatenate([np.ravel(each[key][name]) for each in results])
        for name in results[0][key]
    }


def test_two_paths_30_ns_apart_are_ranged_near_the_bound():
    found = joined(
        [resolution.run_ranging(20, seed, "retuned", "stitched carriers") for seed in range(20)],
        (20, "stitched carriers"),
    )
    assert np.mean(np.abs(found["error"]) < 0.5) >= 0.9
    assert np.mean(found["error"] ** 2) < 4 * np.mean(found["bound"] ** 2)
    assert found["right_count"].all()


def test_three_coherent_paths_are_found_to_0_2_degrees():
    found = joined([resolution.run_angles(seed) for seed in range(40)], ("ml",))
    assert np.sqrt(np.mean(found["error"] ** 2)) <= 0.2
    assert found["right_count"].mean() > 0.9


@pytest.mark.parametrize("snr_db", [10, 12, 20])
def test_the_rebuilt_channel_beats_ls_and_nears_the_bound(snr_db):
    results = [fei.run_scene(snr_db, seed) for seed in range(6)]
    sums = {name: joined(results, (snr_db, name)) for name in ("default", "LS", fei.BOUND)}
    default, ls, bound = (each["error"].sum() / each["signal"].sum() for each in sums.values())
    assert ls == pytest.approx(10 ** (-snr_db / 10) / 168, rel=0.15)
    assert default < min(ls, 1e-3, bound * 10**0.1)


def test_the_measured_radar_targets_are_found(outside_data):
    (found,) = resolution.run_radar(
        outside_data / "channels/radar_ula86_two_targets.npz", "ml"
    ).values()
    assert (np.median(found["error"], axis=0) <= 0.5).all()


@pytest.mark.parametrize("source", ["carriers", "wideband", "pooled"])
def test_delays_and_angles_are_paired_within_their_error_bars(source):
    rng, paths = (
        np.random.default_rng(1),
        [(50e-9, 1, -30), (80e-9, 0.7j, 55), (84e-9, 0.5, 20), (300e-9, 0.1, 0)],
    )
    carriers = [
        Response(
            c.freq_hz,
            on_array(paths, c.freq_hz, 4, 0.045) * np.exp(2j * np.pi * rng.random((2, 1, 1)))
            + noise(rng, (2, 4, 624), 0.02),
        )
        for c in NR.carriers
    ]
    found = find_paths(
        stitch(carriers) if source == "wideband" else carriers,
        spacing_m=0.045,
        pool=source == "pooled",
    )
    assert len(found) == (1 if source == "pooled" else 2)
    for path, (delay_s, gain, angle_deg) in zip(found[0], paths, strict=True):
        assert abs(path.delay_s - delay_s) < max(4 * path.delay_std_s, 0.2e-9) < 1e-9
        assert abs(path.angle_deg - angle_deg) < 4 * path.angle_std_deg < 3
        assert abs(path.power_db - 20 * np.log10(abs(gain))) < 4 * path.power_std_db < 1
    assert found[0].range_m == pytest.approx(50e-9 * LIGHT, abs=0.1)


def test_regular_gaps_give_no_false_twins_and_filled_gaps_are_not_used():
    whole = stitch(carriers_of(NR, FOUR_PATHS))
    whole.h[..., ~whole.measured] = 99
    (found,) = find_paths(whole)
    assert [path.delay_s for path in found] == pytest.approx([t for t, _ in FOUR_PATHS], abs=1e-9)
    assert {path.angle_deg for path in found} == {None}
    delay_s, powers = np.array([(t, abs(g) ** 2) for t, g in FOUR_PATHS]).T
    assert found.rms_delay_spread_s == pytest.approx(
        np.sqrt(np.cov(delay_s, aweights=powers, ddof=0)), rel=0.02
    )


def test_unknown_carrier_delays_leave_differences_but_no_range():
    (found,) = find_paths(carriers_of(NR, FOUR_PATHS, snr_db=30), coherence="free")
    assert np.diff([path.delay_s for path in found]) == pytest.approx(
        np.diff([t for t, _ in FOUR_PATHS]), abs=1e-9
    )
    assert found.range_m is None


def test_the_bounds_equal_the_closed_forms_for_one_path():
    freq_hz = np.concatenate([c.freq_hz for c in NR.carriers])
    space, one = Space.of_tones(freq_hz, np.repeat(range(4), 624), 1, 1.0), np.ones(1)
    # Unknown phases leave only the slope within each carrier.
    for coherence, squares in (("coherent", freq_hz.var()), ("retuned", freq_hz[:624].var())):
        bound_s = cramer_rao(space, coherence, 0 * one, 0 * one, one, 0.01).delay_s
        assert bound_s == pytest.approx(np.sqrt(0.01 / (8 * np.pi**2 * 2496 * squares)), rel=1e-4)
    array = Space.of_tones(np.array([LIGHT]), np.zeros(1, int), 8, 0.5)
    assert cramer_rao(array, "coherent", 0 * one, 0.3 * one, one, 0.01).sine == pytest.approx(
        np.sqrt(0.06 / (np.pi**2 * 8 * 63)), rel=1e-4
    )


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=4, unique=True), st.booleans())
def test_the_pencil_is_exact_without_noise(steps, forward_backward):
    cycles = np.array(steps) / 20
    values = np.exp(1j * np.arange(len(steps)))[None] @ angles.steering(cycles, 8)
    found = angles.matrix_pencil(values, len(steps), forward_backward)
    np.testing.assert_allclose(np.sort(found), np.sort(cycles), atol=1e-8)
    np.testing.assert_allclose(angles.rebuilt_channel(values, found), values, atol=1e-6)


@pytest.mark.parametrize("method", ["ml", "dft", "pencil", "pencil-fb"])
@pytest.mark.parametrize("angle_deg", [-62, 11.3])
def test_the_angle_convention(method, angle_deg):
    ((path,),) = find_paths(narrowband([angle_deg]), method=method)
    assert path.angle_deg == pytest.approx(angle_deg, abs=0.2)
    assert path.delay_s is None


def test_wide_spacing_is_warned_of_and_shows_the_grating_lobe():
    with pytest.warns(MultibandWarning, match=r"ambiguous: a path beyond ±30\.0°"):
        ((path,),) = find_paths(narrowband([50], spacing=1), spacing_m=1)
    assert np.sin(np.radians(path.angle_deg)) == pytest.approx(np.sin(np.radians(50)) - 1, abs=1e-3)


@pytest.mark.parametrize("shape", [(60, 8, 1), (20, 8, 12), (8, 1, 624), (4, 4, 200)])
def test_noise_alone_gives_no_paths(shape):
    h = noise(np.random.default_rng(0), shape)
    assert not any(find_paths(Response(3e9 + 15e3 * np.arange(shape[2]), h)))


def test_noise_alone_on_several_carriers_gives_no_paths():
    rng = np.random.default_rng(0)
    carriers = [Response(c.freq_hz, noise(rng, (6, 624))) for c in NR.carriers]
    assert not any(find_paths(carriers, coherence="retuned"))
    assert not any(find_paths(stitch(carriers, coherence="retuned")))


@pytest.mark.parametrize("method", ["ml", "dft", "pencil"])
def test_a_count_that_the_array_cannot_support_is_refused(method):
    with pytest.raises(MultibandError, match="at most 4 paths"):
        find_paths(narrowband([0, 30]), count=5, method=method)


def test_the_impulse_response_peaks_at_a_paths_delay_and_gain():
    response = Response(NR.freq_hz, response_of([(123e-9, 0.5)], NR.freq_hz))
    delay_s, taps = impulse_response(response)
    assert delay_s[np.abs(taps).argmax()] == pytest.approx(123e-9, abs=1.3e-9)
    assert delay_profile(response)[1].max() == pytest.approx(0.25, rel=0.01)
    with pytest.raises(MultibandError, match="evenly spaced"):
        impulse_response(replace(response, freq_hz=NR.freq_hz**3))
