"""`capture` and `transmit` through the real gr-soapy blocks, on the playback device."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from cells import CENTER_HZ, against_truth, air_of, heard, mast
from gnuradio.multiband import Flag, load_plan, read_response
from gnuradio.multiband.signals.sounding.ofdm import sounding_frame
from signals import FOUR_PATHS, ROOT, SMALL, SMALL_PATHS, SMALL_YAML, gap_score, streams

FRAME = SMALL.carriers[0].frame_samples


@pytest.fixture(scope="module")
def module_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("soapy")
    for step in (["-S", ROOT / "tests/support/soapy_device", "-B", folder], ["--build", folder]):
        subprocess.run(["cmake", *step], check=True, capture_output=True)
    return folder


class Bench:
    """Playback radios in a folder, and commands in processes of their own."""

    def __init__(self, folder, module_folder, stack):
        self.folder, self._stack, self._plan = folder, stack, "small.yaml"
        # With no other module to load, no other driver can be asked for anything.
        self._env = os.environ | {
            "SOAPY_SDR_PLUGIN_PATH": str(module_folder),
            "SOAPY_SDR_ROOT": str(folder),
        }
        (folder / "small.yaml").write_text(SMALL_YAML)
        self.play(SMALL, SMALL_PATHS)

    def play(self, plan, paths, name=None):
        self._plan = name or self._plan
        for carrier, samples in zip(plan.carriers, streams(plan, paths, 37, 20), strict=True):
            np.roll(samples, 500).tofile(self.folder / f"{carrier.center_hz:.0f}.cf32")

    def radio(self, name, arguments="", **entry):
        return {
            "device": f"driver=playback,dir={self.folder},name={name},{arguments}",
            "gain_db": 20,
        } | entry

    def start(self, radios, *arguments, command="capture"):
        path = self.folder / f"radios{len(list(self.folder.glob('radios*')))}.yaml"
        path.write_text(json.dumps({"radios": radios}))
        line = [
            sys.executable,
            "-m",
            "gnuradio.multiband",
            command,
            *["--devices"] * (command == "calibrate"),
            path,
            *["--plan", self._plan] * bool(self._plan),
            *map(str, arguments),
        ]
        process = subprocess.Popen(
            line,
            cwd=self.folder,
            env=self._env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def run(self, radios, *arguments, status=0, **options):
        process = self.start(radios, *arguments, **options)
        output = process.communicate(timeout=120)[0]
        assert process.returncode == status, output
        assert "Traceback" not in output
        return output

    def capture(self, radios, snapshots, *arguments):
        self.output = self.run(radios, "-o", "out.npz", "--snapshots", snapshots, *arguments)
        return read_response(self.folder / "out.npz")


@pytest.fixture
def bench(tmp_path, module_folder):
    with ExitStack() as stack:
        yield Bench(tmp_path, module_folder, stack)


def trusted_db(found, paths=SMALL_PATHS):
    return gap_score(found[found.flags == 0], paths).nmse_db


def test_four_radios(bench):
    bench.play(load_plan("nr-4x10"), FOUR_PATHS, "nr-4x10")
    found = bench.capture([bench.radio(k, "speed=0.1") for k in range(4)], 60, "--timeout", 20)
    assert len(found) == 60
    assert np.count_nonzero(found.flags == 0) >= 55
    assert gap_score(found, FOUR_PATHS).median_db <= -20
    assert bench.output.count("locked  SNR") >= 4


@pytest.mark.parametrize("faults", ["time=good", "time=none,overflow_at=900000,lost=54321"])
def test_one_radio_that_hops_and_retunes_late(bench, faults):
    radio = bench.radio(0, f"retune_delay=9000,{faults}", hop=True, settle_s="5 ms")
    found = bench.capture([radio], 30, "--record", "iq")
    assert len(trusted_db(found)) >= 22
    assert np.median(trusted_db(found)) <= -20
    assert trusted_db(found).max() <= -12
    assert sorted(path.name for path in bench.folder.glob("iq/*meta")) == [
        f"carrier{k}.sigmf-meta" for k in range(3)
    ]


def test_a_hopped_recording_gives_estimates_again(bench, command):
    bench.capture([bench.radio(0, hop=True, settle_s="2 ms")], 12, "--record", "iq")
    command("estimate", "--plan", "small.yaml", "iq", "-o", "again.npz").succeeded()
    assert np.median(trusted_db(read_response("again.npz"))) <= -20


@pytest.mark.parametrize(
    "fault",
    [
        "overflow_at=99999",
        "overflow_at=99999,time=none",
        "overflow_at=99999,time=garbage",
        "cut_at=99999",
    ],
)
def test_a_radio_that_loses_samples(bench, fault):
    radios = [
        bench.radio(0, "time=none" * ("none" in fault)),
        bench.radio(1, f"{fault},lost={5 * FRAME + 321}"),
        bench.radio(2, "time=none" * ("none" in fault)),
    ]
    found = bench.capture(radios, 300, "--coherence", "free")
    assert len(trusted_db(found)) >= 280
    assert trusted_db(found).max() <= -10
    assert np.median(trusted_db(found)[-50:]) <= -20
    assert ("drops 1" in bench.output) == ("overflow" in fault)


def test_a_recording_keeps_times_and_gaps(bench, command):
    radios = [bench.radio(0), bench.radio(1, "overflow_at=40000,lost=7777"), bench.radio(2)]
    live = bench.capture(radios, 80, "--record", "iq")
    first, second = json.loads(Path("iq/radio1.sigmf-meta").read_text())["captures"]
    assert second["core:global_index"] - second["core:sample_start"] == 7777
    assert first["core:datetime"].startswith("1970-01-01T00:16:40")
    command("estimate", "--plan", "small.yaml", "iq", "-o", "again.npz").succeeded()
    np.testing.assert_allclose(read_response("again.npz").h[:60], live.h[:60], atol=1e-3)


def test_a_dead_radio_does_not_stall_the_others(bench):
    radios = [bench.radio(0), bench.radio(1), bench.radio(2, "stall_at=50000")]
    found = bench.capture(radios, 1500, "--timeout", "0.3s")
    assert found.present[-1].tolist() == [True, True, False]
    assert found.present[:, :2].mean() > 0.99
    assert found.flags[-1] & Flag.MISSING_CARRIER
    assert "carrier 2: no samples" in bench.output


def test_a_radio_at_another_rate_and_off_centre(bench):
    for carrier in SMALL.carriers:
        samples = scipy.signal.resample(
            np.fromfile(bench.folder / f"{carrier.center_hz:.0f}.cf32", np.complex64), 37 * 1500
        )
        shifted = samples * np.exp(-2j * np.pi * 3e5 / 2.5e6 * np.arange(len(samples)))
        shifted.astype(np.complex64).tofile(bench.folder / f"{carrier.center_hz + 3e5:.0f}.cf32")
    found = bench.capture(
        [bench.radio(k, sample_rate_hz="2.5 MHz", offset_hz="300 kHz") for k in range(3)], 40
    )
    assert gap_score(found, SMALL_PATHS).median_db <= -20


def test_when_every_radio_has_died_the_run_ends_and_keeps_what_it_had(bench):
    radios = [bench.radio(k, "stall_at=50000") for k in range(3)]
    assert "no radio has delivered" in bench.run(radios, "-o", "out.npz", status=1)
    assert len(read_response(bench.folder / "out.npz")) > 40


def wait_for_parts(bench, process, count=1):
    while len(list(bench.folder.glob("out.npz.parts/0*"))) < count:
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.05)


def test_ctrl_c_stops_cleanly(bench):
    process = bench.start([bench.radio(k, "speed=0.2") for k in range(3)], "-o", "out.npz")
    wait_for_parts(bench, process)
    process.send_signal(signal.SIGINT)
    assert "wrote" in process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert [path.name for path in bench.folder.glob("out*")] == ["out.npz"]


def free_ports():
    """The first of three loopback ports in a row that nothing holds."""
    for port in range(20000 + os.getpid() % 1000 * 8, 32000, 3):
        with ExitStack() as stack:
            try:
                for k in range(3):
                    stack.enter_context(socket.socket()).bind(("127.0.0.1", port + k))
            except OSError:
                continue
            return port
    raise AssertionError("no free ports")


def test_separate_processes_over_zeromq_and_a_restarted_one(bench):
    port = free_ports()

    def sender(*carriers):
        return bench.start(
            [bench.radio(k, "speed=0.2", carriers=[k]) for k in carriers], "--send", port
        )

    sender(0, 1)
    other = sender(2)
    remote = {"interface": "zeromq", "device": f"127.0.0.1:{port}", "carriers": [0, 1, 2]}
    host = bench.start([remote], "-o", "out.npz", "--coherence", "free", "--timeout", "0.5s")

    def wait_until(present):
        """Until the newest part ends with twenty such snapshots."""
        deadline = time.monotonic() + 90
        while time.monotonic() < deadline:
            wait_for_parts(bench, host)
            newest = read_response(max(bench.folder.glob("out.npz.parts/0*")))
            if len(newest) > 20 and (newest.present[-20:] == present).all():
                return
            time.sleep(0.1)
        raise AssertionError(f"never {present}")

    wait_until([True, True, True])
    other.kill()
    wait_until([True, True, False])
    sender(2)
    wait_until([True, True, True])
    host.send_signal(signal.SIGTERM)
    assert host.wait(60) == 0
    errors = trusted_db(read_response(bench.folder / "out.npz"))
    assert np.median(errors) <= -20
    assert np.median(errors[-20:]) <= -20


def test_faults_of_set_up_are_named(bench):
    radios = [bench.radio(k) for k in range(3)]
    assert "1.92 MS/s" in bench.run(radios, "--dry-run")
    assert "runs at 2112000 S/s" in bench.run(
        [bench.radio(0, "rate_factor=1.1"), *radios[1:]], "-o", "out.npz", status=1
    )
    assert "cannot set up driver=playback" in bench.run(
        [{"device": "driver=playback", "hop": True}], "-o", "out.npz", status=1
    )
    for path in bench.folder.glob("*.cf32"):
        path.unlink()
    assert "no pilot" in bench.run(radios, "-o", "out.npz", "--duration", "0.3s", status=1)


def test_live_calibration(bench):
    bench.play(SMALL, [(1e-7, 1)])
    assert "held still" in bench.run(
        [bench.radio(k) for k in range(3)], "-o", "cal.npz", command="calibrate"
    )


def test_transmitting_needs_its_flag_and_sends_the_waveform(bench):
    radios = [bench.radio(0), bench.radio(1, carriers=[1, 2], sample_rate_hz=5e6)]
    assert "licensed" in bench.run(radios, status=1, command="transmit")
    assert not list(bench.folder.glob("sent*"))
    bench.run(radios, "--allow-transmit", "--duration", "0.2s", command="transmit")
    frame = sounding_frame(SMALL.carriers[0])
    np.testing.assert_allclose(
        np.fromfile(bench.folder / "sent-900000000.cf32", np.complex64, 2 * FRAME),
        np.tile(frame, 2),
        atol=1e-6,
    )
    both = np.fft.fft(
        np.fromfile(bench.folder / "sent-903150000.cf32", np.complex64, 3000), norm="forward"
    )
    np.testing.assert_allclose(
        2 * both[630 : 630 + 400], np.fft.fft(frame, norm="forward")[:400], atol=1e-6
    )


def play_cell(bench, blocks, offsets_hz, ppm):
    """A loop of 40 ms holds a whole number of samples if the crystals are steps of 1 / 96000."""
    air, bench._plan = air_of(mast(blocks=blocks, late_s=0), frames=4), None
    for offset_hz in (0, *offsets_hz):
        samples = heard(air, offset_hz, ppm=ppm, bits=8)[1]
        samples.tofile(bench.folder / f"{CENTER_HZ + offset_hz:.0f}.cf32")


def tunings_in(text):
    lists = re.findall(r"carriers? [\d, ]+ at ([\d., ]+) MHz", text)
    return [round(float(mhz) * 1e6 - CENTER_HZ) for each in lists for mhz in each.split(",")]


def test_a_dongle_hops_across_a_whole_cell(bench):
    radios, cell = [bench.radio(0, "retune_delay=30000", hop=True)], ("--cell", CENTER_HZ)
    bench._plan = None
    hops_hz = tunings_in(bench.run(radios, *cell, "--dry-run"))
    assert len(hops_hz) == 12
    play_cell(bench, 100, hops_hz, 10e6 / 96000)
    found = bench.capture(radios, 4, *cell, "--timeout", 20)
    assert "cell 301 at 1815.3 MHz: 100 resource blocks" in bench.output
    assert len(found.freq_hz) == 1201
    result = against_truth(found)
    assert len(result.error) >= 3
    assert result.mean_db < -22
    assert result.coverage > 0.85


def test_dongles_side_by_side_on_a_cell(bench, command):
    radios, cell = [bench.radio(k, "speed=0.3") for k in range(3)], ("--cell", CENTER_HZ)
    bench._plan = None
    play_cell(
        bench, 25, tunings_in(bench.run(radios, *cell, "--dry-run", "--resource-blocks", 25)), 0
    )
    found = bench.capture(radios, 30, *cell, "--timeout", 20, "--record", "iq")
    assert len(found.freq_hz) == 301
    assert against_truth(found).median_db < -27
    command("estimate", "iq", *cell, "-o", "again.npz").succeeded()
    assert against_truth(read_response("again.npz")).median_db < -27
