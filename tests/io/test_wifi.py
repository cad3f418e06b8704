"""The logs of Wi-Fi cards."""

import contextlib
import json
import sys
from pathlib import Path

import csiread
import numpy as np
import pytest
import wifi_logs as logs
from gnuradio.multiband import MultibandError, MultibandWarning, read_carriers, read_response
from gnuradio.multiband.io.wifi.tones import step_at
from hypothesis import given, settings
from hypothesis import strategies as st
from responses import DAMAGE, damaged
from signals import noise, response_of
from wifi_logs import HT_TONES, INTEL_TONES, SPACING_HZ, gamma

pytestmark = pytest.mark.filterwarnings("ignore:.*(antennas have phases|states no frequency)")

PATHS = ((60e-9, 1.0), (130e-9, 0.5j))
CHAINS = np.array([[1, 0.3j], [0.5j, -0.9], [-0.7, 0.6]])
FEW = settings(max_examples=15)


def channel(center_hz, tones, paths=PATHS):
    return response_of(paths, center_hz + SPACING_HZ * np.asarray(tones))


def mimo(center_hz, tones, width, size, turned=True):
    h = channel(center_hz, tones) * (gamma(width, tones) if turned else 1)
    return size * h[:, None, None] * CHAINS


def fft_bins(center_hz, width, size=500, edge=None, rubbish=9000):
    tones = HT_TONES[width][abs(HT_TONES[width]) <= (edge or 128)]
    bins = np.full(width * 16 // 5, rubbish, complex)
    bins[tones] = size * channel(center_hz, tones) * gamma(width, tones)
    return bins


def saved(folder, data, name="log.dat"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder / name


def assert_is_the_channel(found, gains=(1,), paths=PATHS):
    """At the frequencies that it states, up to one real factor and a sign."""
    truth = np.outer(gains, response_of(paths, found.freq_hz[found.valid]))
    h = found.h[0][:, found.valid]
    factor = np.vdot(truth, h).real / np.vdot(truth, truth).real
    assert np.abs(h / factor - truth).max() < 0.04
    assert not found.absolute_delay.any()


@FEW
@given(st.sampled_from([20, 40]), st.permutations(range(3)), st.booleans(), st.sampled_from([0, 1]))
def test_intel_tones_antennas_streams_power_and_times(tmp_path, width, order, turned, stream):
    h = mimo(5.19e9, INTEL_TONES[width], width, 80, turned)
    data = (
        logs.intel(h, 2**32 - 1000, width, order)
        + b"\0\3\xc1ab"
        + logs.intel(h, 500, width, order, 36)
    )
    found = read_response(saved(tmp_path, data), center_hz=5.19e9, trace=f"tx{stream + 1}")
    assert found.freq_hz[found.valid].tolist() == list(5.19e9 + SPACING_HZ * INTEL_TONES[width])
    assert_is_the_channel(found, CHAINS[:, stream])
    assert np.diff(found.time_s) == pytest.approx(1.5e-3)
    share = np.sum(abs(CHAINS[:, stream]) ** 2) / np.sum(abs(CHAINS) ** 2)
    powers_dbm = 10 * np.log10(np.sum(abs(found.h) ** 2, axis=(1, 2)) / 30 / share)
    assert powers_dbm == pytest.approx([40 - 44 - 30, 40 - 44 - 36], abs=0.05)


@FEW
@given(
    st.sampled_from([(20, 2412, 2412), (40, 2412, 2422), (40, 5200, 5190), (40, 5745, 5755)]),
    st.sampled_from("<>"),
    st.sampled_from([b"", b"\xff"]),
)
def test_atheros_in_either_byte_order(tmp_path, tuning, order, mark):
    width, channel_mhz, center_mhz = tuning
    h = mimo(1e6 * center_mhz, HT_TONES[width], width, 300)
    found = read_response(saved(tmp_path, mark + logs.atheros(h, channel_mhz, 7_000_250, order)))
    assert found.valid.sum() == len(h)
    assert_is_the_channel(found, CHAINS[:, 0])
    assert (found.epoch_s, found.time_s[0]) == (7, 250e-6)


@FEW
@given(
    st.sampled_from([(20, 6, 2437e6), (40, 38, 5190e6), (80, 155, 5775e6)]),
    st.sampled_from([0x65, 0x03, 0x6A]),
    st.sampled_from(["classic", "nanoseconds", "next"]),
)
def test_nexmon_joins_antennas_with_their_gains_and_masks_the_rubbish(tmp_path, tuning, chip, kind):
    width, number, center_hz = tuning
    frames = [
        logs.nexmon(fft_bins(center_hz, width, 500 * gain), number, core, chip=chip)
        for core, gain in ((1, 0.2j), (0, 1))
    ]
    found = read_response(saved(tmp_path, logs.pcap([b"other", *frames, *frames], kind), "a.pcap"))
    assert found.valid.sum() == {20: 52, 40: 108, 80: 234}[width]
    assert_is_the_channel(found, [1, 0.2j])
    assert (found.epoch_s, found.time_s.tolist()) == (1_700_000_000, [0.002, 0.004])


def test_nexmon_with_narrow_frames_and_other_senders(tmp_path):
    beacon = np.full(256, 3, complex)
    beacon[np.arange(-32, 32) - 96] = np.fft.fftshift(fft_bins(5745e6, 20, edge=26, rubbish=3))
    frames = [logs.nexmon(beacon, 155, sequence=k) for k in range(2)]
    frames.append(logs.nexmon(fft_bins(5775e6, 80), 155, sender=2))
    path = saved(tmp_path, logs.pcap(frames), "a.pcap")
    with pytest.warns(MultibandWarning, match=r"--trace chooses 02:00:00:00:00:02 \(1\)"):
        found = read_response(path)
    assert (len(found), found.freq_hz.mean(), len(found.freq_hz)) == (2, 5745e6, 53)
    assert_is_the_channel(found)
    assert_is_the_channel(read_response(path, trace="02:00:00:00:00:02"))
    with pytest.raises(MultibandError, match="no trace tx3"):
        read_response(path, trace="tx3")


@FEW
@given(
    st.sampled_from(["tool", "esp-csi"]), st.sampled_from([(0, 0), (1, 0), (2, 0), (1, 1), (2, 1)])
)
def test_esp32_layouts(tmp_path, logger, layout):
    secondary, wide = layout
    center_hz = 2437e6 + wide * {0: 0, 1: 10e6, 2: -10e6}[secondary]
    bins = fft_bins(2437e6, 20, 70, 26, 0)
    bins = np.fft.fftshift(bins) if secondary else bins
    bins[:2] = 101 - 48j, 5
    bins = np.concatenate([bins, fft_bins(center_hz, 40, 70, rubbish=0)[: 128 if wide else 64]])
    text = "I (312) wifi: started\n" + logs.esp32(bins, 6, secondary, wide, 2_500_000, logger)
    found = read_response(saved(tmp_path, text, "serial.log"))
    assert found.valid.sum() == (114 if wide else 52 if secondary else 51)
    assert found.freq_hz.mean() == center_hz
    assert_is_the_channel(found)
    assert found.epoch_s + found.time_s[0] == 2.5


def test_esp32_columns_by_name_and_a_line_that_was_cut(tmp_path):
    values = logs.esp32(fft_bins(2462e6, 20, 70, 26, 0)).partition("[")[2]
    row = f"CSI_DATA,aa:00:00:00:00:01,11,-60,[{values}"
    with pytest.warns(MultibandWarning, match="line 3 left out: .* cut short"):
        found = read_response(
            saved(tmp_path, f"type,mac,channel,rssi,data\n{row}{row[:99]}", "a.csv")
        )
    assert found.freq_hz.mean() == 2462e6
    assert_is_the_channel(found)


@pytest.mark.parametrize("tones", [INTEL_TONES[40], HT_TONES[40]], ids=["grouped", "all"])
def test_a_turn_is_told_from_the_fading_of_a_dense_channel(tones):
    rng = np.random.default_rng(0)
    for turn_deg in (0, 90, -90) * 10:
        waves = np.exp(-2j * np.pi * np.outer(rng.exponential(100e-9, 30), SPACING_HZ * tones))
        h = noise(rng, (3, 30), 1 / 30) @ waves + noise(rng, (20, 3, len(tones)), 0.003)
        h[..., tones > 0] *= np.exp(1j * np.radians(turn_deg))
        assert np.angle(step_at(tones, h, 0), deg=True) == pytest.approx(turn_deg, abs=30)


def test_a_jump_that_is_not_the_standards_is_named(tmp_path):
    bins = fft_bins(5775e6, 80)
    bins[:128] *= np.exp(1j)
    with pytest.warns(MultibandWarning, match="jumps or bends sharply at tone 0"):
        read_response(saved(tmp_path, logs.pcap([logs.nexmon(bins, 155)]), "a.pcap"))


def hopping_log(visits, paths):
    """Each packet has a timing, a phase and a gain of its own."""
    rng, data = np.random.default_rng(0), b""
    for time_ms, mhz in enumerate(mhz for mhz, packets in visits for _ in range(packets)):
        own = channel(0, HT_TONES[20], [(rng.uniform(-5e-8, 5e-8), rng.uniform(150, 250))])
        h = channel(1e6 * mhz, HT_TONES[20], paths) * own * np.exp(2j * np.pi * rng.random())
        data += logs.atheros(h[:, None, None], mhz, 1000 * time_ms)
    return data


def test_a_log_that_hops_is_split_into_carriers_and_loses_no_packet(tmp_path):
    path = saved(tmp_path, hopping_log([(2437, 2), (2412, 1), (2437, 1), (2412, 1)], PATHS))
    low, high = read_carriers(path)
    assert (low.freq_hz.mean(), high.freq_hz.mean()) == (2412e6, 2437e6)
    assert low.h.any(axis=(1, 2)).tolist() == [True, False, True]
    assert (high.time_s.tolist(), low.time_s[::2].tolist()) == ([0, 1e-3, 3e-3], [2e-3, 4e-3])
    with pytest.raises(MultibandError, match="hops over 2 channels"):
        read_response(path)


def test_stitching_a_log_that_hops_resolves_what_one_channel_cannot(command):
    visits = [(mhz, 1) for mhz in range(2412, 2473, 10)]
    saved(Path(), hopping_log(visits * 2, [(60e-9, 1), (85e-9, 0.6j)]))
    command("stitch", "log.dat", "-o", "out.h5").succeeded()
    assert read_response("out.h5").coherence == "free"
    (paths,) = json.loads(command("paths", "out.h5", "--json", "--snapshot", 0, "--count", 2).out)
    assert paths[1]["delay_s"] - paths[0]["delay_s"] == pytest.approx(25e-9, abs=0.5e-9)
    command("plot", "log.dat").failed_with("7 carriers")
    command("convert", "log.dat", "--carrier", 6, "-o", "last.npz").succeeded()
    assert read_response("last.npz").freq_hz.mean() == 2472e6


SAMPLES = {
    "a.dat": logs.intel(mimo(0, INTEL_TONES[40], 40, 80), width=40) * 2,
    "b.dat": logs.atheros(mimo(0, HT_TONES[20], 20, 300)[:, :2, :1], 2412) * 2,
    "c.pcap": logs.pcap([logs.nexmon(fft_bins(0, 40), 38, chip=3)] * 2),
    "d.pcapng": logs.pcap([logs.nexmon(fft_bins(0, 20), 6)] * 2, "next"),
    "e.csv": logs.esp32(fft_bins(0, 20, 70, 26, 0)).encode() * 2,
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_log_that_was_cut_keeps_its_whole_packets(tmp_path, name):
    with pytest.warns(MultibandWarning, match="left out"):
        assert len(read_response(saved(tmp_path, SAMPLES[name][:-9], name))) == 1


@pytest.mark.filterwarnings("ignore::gnuradio.multiband.MultibandWarning")
@settings(max_examples=120)
@given(st.sampled_from(sorted(SAMPLES)), DAMAGE)
def test_any_damage_to_a_log_gives_responses_or_a_clear_error(tmp_path, name, damage):
    with contextlib.suppress(MultibandError):
        for found in read_carriers(saved(tmp_path, damaged(SAMPLES[name], damage), name)):
            assert np.isfinite(found.h).all()


def test_logs_that_state_no_frequency_are_not_joined_by_a_guess(command, monkeypatch):
    names = [saved(Path(), SAMPLES["a.dat"], name) for name in ("a.dat", "b.dat")]
    command("stitch", *names, "-o", "out.npz").failed_with("give --center once for each")
    command("paths", *names, "--center", "5190MHz").failed_with("1 of --center for 2")
    monkeypatch.setitem(sys.modules, "csiread", None)
    command("info", "a.dat").failed_with("need the Python package csiread")


@pytest.mark.filterwarnings("ignore:.*phase jumps")
def test_real_logs_agree_with_csiread(outside_data):
    def theirs(kind, name, *settings):
        log = kind(str(outside_data / "csi" / name), *settings, if_report=False)
        log.read()
        return log.csi

    bins = np.fft.fftshift(theirs(csiread.Nexmon, "nexmon.pcap", "4358", 80), -1)
    for name, center_mhz, expected in (
        ("intel5300.dat", 2437, theirs(csiread.Intel, "intel5300.dat")[..., 0].swapaxes(1, 2)),
        ("atheros.dat", 2437, theirs(csiread.Atheros, "atheros.dat")[..., 0].swapaxes(1, 2)),
        ("esp32.csv", 2412, theirs(csiread.ESP32, "esp32.csv")[:, None, 6:59]),
        ("nexmon.pcap", 5775, (bins * gamma(80, np.arange(-128, 128)))[None, ::2, 6:251]),
    ):
        found = read_response(outside_data / "csi" / name)
        assert found.freq_hz.mean() == center_mhz * 1e6
        h = found.h[..., found.valid]
        expected = expected if expected.shape == h.shape else expected[..., found.valid]
        norms = np.linalg.norm(h, axis=-1) * np.linalg.norm(expected, axis=-1)
        assert ((h * expected.conj()).sum(-1).real / norms > 0.9999).all(), name
