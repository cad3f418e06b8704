"""IQ recordings from other programs."""

import io
import struct
import warnings
import wave
import zlib
from pathlib import Path

import numpy as np
import pmt
import pytest
import scipy.io.wavfile
from gnuradio import blocks, gr
from gnuradio.multiband import MultibandError, MultibandWarning
from gnuradio.multiband.io.iq.names import tuning_in_name
from gnuradio.multiband.io.matching import match_recordings, sources_by_tuning
from gnuradio.multiband.io.recordings import open_recordings
from hypothesis import given, settings
from hypothesis import strategies as st
from responses import DAMAGE, damaged
from signals import SMALL

pytestmark = pytest.mark.filterwarnings("error::gnuradio.multiband.MultibandWarning")

PARTS = np.random.default_rng(0).integers(-128, 128, (50, 2)) / 128
SAMPLES = PARTS @ [1, 1j]


def opened(folder, name, data, *options):
    (folder / name).write_bytes(data)
    (recording,) = open_recordings([folder / name], *options)
    return recording


def samples_of(recording, most=7):
    return np.hstack([piece for c in recording.captures for piece in recording.read(c, most)])


def stored_as(kind):
    kind = np.dtype(kind)
    scale = 1 if kind.kind == "f" else 2 ** (8 * kind.itemsize - 1)
    return ((PARTS + (kind.kind == "u")) * scale).astype(kind)


def wav(kind, chunk=b""):
    scipy.io.wavfile.write(file := io.BytesIO(), 2_400_000, stored_as(kind))
    return file.getvalue().replace(b"data", chunk + b"data", 1)


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def sdriq(bits, stamp=1_700_000_000_250):
    head = struct.pack("<IQQII", 2_400_000, 5_800_000_000, stamp, bits, 0)
    parts = (PARTS * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return head + struct.pack("<I", zlib.crc32(head)) + parts.tobytes()


@pytest.mark.parametrize("kind", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav_of_every_type(tmp_path, kind):
    found = opened(tmp_path, "baseband_915000000Hz_12-00-00.wav", wav(kind, chunk(b"LIST", b"odd")))
    assert (found.rate_hz, found.captures[0].center_hz) == (2.4e6, 915e6)
    np.testing.assert_array_equal(samples_of(found), [SAMPLES])


def test_wav_of_24_bits_and_two_antennas(tmp_path):
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((4, 3, 48000, 0, "NONE", ""))
        writer.writeframes(stored_as("<i4").view("u1").reshape(-1, 4)[:, 1:].tobytes())
    np.testing.assert_array_equal(
        samples_of(opened(tmp_path, "a.wav", file.getvalue())), SAMPLES.reshape(-1, 2).T
    )


def test_wav_tuning_chunks_rf64_and_lengths_that_were_never_written(tmp_path):
    for body in (
        bytes(32) + struct.pack("<I", 433_920_000),
        '<?xml RadioCenterFreq="433920000"'.encode("utf-16-le"),
    ):
        found = opened(tmp_path, "x_7000kHz.wav", wav("<i2", chunk(b"auxi", body)))
        assert found.captures[0].center_hz == 433.92e6
    whole, size = wav("<i2"), struct.pack("<I", 200)
    large = wav("<i2", chunk(b"ds64", struct.pack("<3Q", 0, 200, 50))).replace(b"RIFF", b"RF64")
    for data in (
        whole.replace(b"data" + size, b"data" + bytes(4)),
        whole.replace(b"data" + size, b"data" + struct.pack("<I", 40)),
        whole + chunk(b"LIST", b"after"),
        large.replace(b"data" + size, b"data" + b"\xff" * 4) + chunk(b"LIST", b"after"),
    ):
        np.testing.assert_array_equal(samples_of(opened(tmp_path, "a.wav", data)), [SAMPLES])
    with pytest.warns(MultibandWarning, match="shorter than its header"):
        assert opened(tmp_path, "a.wav", whole[:-8]).samples == 48


@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel(tmp_path, bits):
    found = opened(tmp_path, "a.sdriq", sdriq(bits))
    (capture,) = found.captures
    assert (found.rate_hz, capture.center_hz, capture.time) == (2.4e6, 5.8e9, (1_700_000_000, 0.25))
    np.testing.assert_array_equal(samples_of(found), [SAMPLES])
    with pytest.raises(MultibandError, match="checksum"):
        opened(tmp_path, "a.sdriq", b"\1" + sdriq(bits)[1:])


def file_meta(path, detached):
    """From GNU Radio itself: segments of 8 samples, 100 lost at 20, and a retune at 35."""

    def tag(offset, key, value):
        return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))

    def time(samples):
        return pmt.make_tuple(pmt.from_uint64(9), pmt.from_double(samples / 1e6))

    tags = [tag(0, "rx_time", time(0)), tag(0, "rx_freq", pmt.from_double(9e8))]
    tags += [tag(20, "rx_time", time(120)), tag(35, "rx_freq", pmt.from_double(8e8))]
    extra = pmt.dict_add(pmt.make_dict(), pmt.intern("gains"), pmt.init_f32vector(2, [1, 2]))
    graph, source = gr.top_block(), blocks.vector_source_c(SAMPLES, tags=tags)
    sink = blocks.file_meta_sink(
        8, str(path), 1e6, 1, blocks.GR_FILE_FLOAT, True, 8, extra, detached
    )
    graph.connect(source, sink)
    graph.run()
    sink.close()
    return path


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink(tmp_path, detached):
    (found,) = open_recordings([file_meta(tmp_path / "a.dat", detached)])
    np.testing.assert_array_equal(samples_of(found), [SAMPLES])
    assert (found.rate_hz, found.captures[0].time) == (1e6, (9, 0))
    assert [(c.index, c.samples, c.center_hz) for c in found.captures] == [
        (0, 20, 9e8),
        (120, 15, 9e8),
        (135, 15, 8e8),
    ]
    np.testing.assert_array_equal(next(found.read(found.captures[0], 11, 6)), [SAMPLES[6:17]])


def test_file_meta_sink_that_was_killed(tmp_path):
    data = file_meta(tmp_path / "a.dat", False).read_bytes()
    at = data.rindex(b"bytes") + 6
    found = opened(tmp_path, "b.dat", data[:at] + bytes(8) + data[at + 8 :])
    np.testing.assert_array_equal(samples_of(found), [SAMPLES])


@pytest.mark.parametrize(
    ("name", "datatype", "kind"),
    [
        ("a.cu8", None, "u1"),
        ("a.CS8", None, "i1"),
        ("a.sc16", None, "<i2"),
        ("a.cfile", None, "<f4"),
        ("a.bin", None, "<f4"),
        ("a.bin", "cs16", "<i2"),
        ("a.cu8", "cs8", "i1"),
        ("a.bin", "ci16_be", ">i2"),
    ],
)
def test_raw_types_by_ending_or_name(tmp_path, name, datatype, kind):
    data = stored_as(kind).tobytes()
    np.testing.assert_array_equal(
        samples_of(opened(tmp_path, name, data, 1e6, datatype)), [SAMPLES]
    )
    with pytest.warns(MultibandWarning, match="ends within a sample"):
        assert opened(tmp_path, name, data[:-1], 1e6, datatype).samples == 49


@pytest.mark.parametrize("kind", ["u1", "i1", "<i2"])
@pytest.mark.parametrize("level", [3, 40])
def test_integers_are_not_taken_for_floats(tmp_path, kind, level):
    parts = np.random.default_rng(0).normal(128 * (kind == "u1"), level, 4000).round().astype(int)
    with pytest.raises(MultibandError, match="--datatype"):
        opened(tmp_path, "a.bin", parts.astype(kind).tobytes(), 1e6)


@pytest.mark.parametrize(
    ("name", "center_hz", "rate_hz"),
    [
        ("gqrx_20240101_120000_1815300000_1920000_fc.raw", 1815.3e6, 1.92e6),
        ("g001_433.92M_250k.cu8", 433.92e6, 250e3),
        ("HackRF-20240101_120000-433_920MHz-2_5MSps-2MHz.complex16s", 433.92e6, 2.5e6),
        ("SDRSharp_20240101_120000Z_101100kHz_IQ.wav", 101.1e6, None),
        ("run_2_806MHz_2400000sps.cs16", 806e6, 2.4e6),
        ("take_12.iq", None, None),
    ],
)
def test_the_usual_file_names(name, center_hz, rate_hz):
    assert tuning_in_name(Path(name)) == (center_hz, rate_hz)


def test_names_place_recordings_unless_they_cannot_be_right(tmp_path):
    def named(*frequencies):
        paths = [tmp_path / f"{k}_{mhz}MHz_1.92MSps.cs8" for k, mhz in enumerate(frequencies)]
        for path in paths:
            path.write_bytes(bytes(9000))
        return open_recordings(paths)

    def order(sources):
        return [Path(source.name).name[0] for source in sources]

    assert order(match_recordings(SMALL, named(904.2, 900, 902.1))) == ["1", "2", "0"]
    with pytest.warns(MultibandWarning, match="plan's order"):
        assert order(match_recordings(SMALL, named(2, 2, 2))) == ["0", "1", "2"]
    assert sources_by_tuning(named(2), [806e6])[0].center_hz == 806e6


def test_one_raw_file_for_two_antennas(tmp_path):
    recording = opened(tmp_path, "a.cs16", stored_as("<i2").tobytes(), 1e6)
    with pytest.warns(MultibandWarning, match="2 antennas in turn"):
        (source,) = sources_by_tuning([recording], [1e9], 2)
    np.testing.assert_array_equal(samples_of(source.recordings[0]), SAMPLES.reshape(-1, 2).T)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    meta = file_meta(tmp_path_factory.mktemp("meta") / "a.dat", False).read_bytes()
    return {"a.wav": wav("<i2", chunk(b"auxi", bytes(40))), "a.sdriq": sdriq(24), "a.dat": meta}


@settings(max_examples=120)
@given(st.sampled_from(["a.wav", "a.sdriq", "a.dat"]), DAMAGE)
def test_any_damage_gives_samples_or_a_clear_error(tmp_path, whole_files, name, damage):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MultibandWarning)
            found = opened(tmp_path, name, damaged(whole_files[name], damage), 1e6)
    except MultibandError:
        return
    assert samples_of(found, 99).shape == (found.channels, found.samples)


@given(st.text("0123456789._-,kMHzSps", min_size=1, max_size=24))
def test_any_name_gives_numbers_or_nothing(name):
    center_hz, rate_hz = tuning_in_name(Path(f"x{name}.iq"))
    assert (center_hz or 0) >= 0
    assert rate_hz is None or rate_hz > 0
