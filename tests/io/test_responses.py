"""Response files."""

import contextlib
import errno
import pickle
from dataclasses import fields

import numpy as np
import pytest
import scipy.io
import skrf
from gnuradio.multiband import (
    MultibandError,
    Response,
    load_plan,
    read_response,
    stitch,
    write_response,
)
from gnuradio.multiband.io import response_writer
from gnuradio.multiband.io.calibrations import read_calibration
from gnuradio.multiband.io.priors import load_prior
from hypothesis import given, settings
from hypothesis import strategies as st
from signals import ROOT, SMALL, SMALL_PATHS, carriers_of

FREQ_HZ, H = np.array([2.4e9, 2.4005e9, 2.401e9]), np.array([0.5 + 0.25j, -1.125 + 0j, 0.001 - 2j])
ROWS = "".join(f"{f:.0f},{z.real},{z.imag}\n" for f, z in zip(FREQ_HZ, H, strict=True))
GERMAN = ROWS.replace(",", ";").replace(".", ",")
POLAR = "".join(
    f"{f / 1e6}\t{20 * np.log10(abs(z))}\t{np.angle(z, deg=True)}\n"
    for f, z in zip(FREQ_HZ, H, strict=True)
)


@pytest.fixture(scope="module")
def result():
    return stitch(carriers_of(SMALL, SMALL_PATHS, 5))


def assert_same(first, second):
    for each in fields(Response):
        if each.name != "name":
            np.testing.assert_array_equal(
                getattr(first, each.name), getattr(second, each.name), each.name
            )


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("count", [1, 5])
def test_a_result_comes_back_whole(tmp_path, result, suffix, count):
    write_response(tmp_path / f"out{suffix}", result[:count])
    assert_same(read_response(tmp_path / f"out{suffix}"), result[:count])


def test_touchstone_is_what_scikit_rf_reads_and_writes(tmp_path, result):
    write_response(tmp_path / "out.s2p", result[:1])
    with open(tmp_path / "out.s2p") as file:
        np.testing.assert_allclose(
            skrf.io.Touchstone(file).get_sparameter_arrays()[1][:, 1, 0], result.h[0, 0]
        )
    (tmp_path / "vna.S2P").write_bytes(
        b"! 25 \xb0C\r\n# MHz S DB R 50\r\n"
        b"2400 0 0 -20 90 -3 0 0 0\r\n2401,5 0 0 0 180 -3 0 0 0\r\n"
    )
    found = read_response(tmp_path / "vna.S2P")
    assert found.freq_hz.tolist() == [2.4e9, 2.4015e9]
    np.testing.assert_allclose(found.h, [[[0.1j, -1]]], atol=1e-12)
    with pytest.raises(MultibandError, match="one snapshot of one antenna"):
        write_response(tmp_path / "out.s2p", result)


def test_matlab_column_vectors_are_one_snapshot(tmp_path):
    scipy.io.savemat(
        tmp_path / "in.mat", {"freq_hz": FREQ_HZ[:, None], "h": H[:, None], "valid": [[1, 0, 1]]}
    )
    found = read_response(tmp_path / "in.mat")
    assert (found.h.tolist(), found.valid.tolist()) == ([[H.tolist()]], [True, False, True])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "freq_hz,re,im\n" + ROWS,
        "sep=;\nSweep of 3 March, room 2;;\n\nFrequency (Hz);Real;Imaginary\n" + GERMAN + ";;\n",
        GERMAN,
        "# analyser\nFreq [MHz]\tS21 Mag (dB)\tS21 Phase (°)\n" + POLAR + "END\n",
        'im,re,f\n"0,25","0,5",2.4 GHz\n0,"-1,125",2400500 kHz\n-2,"0,001",2401 MHz\n',
        "f re im\n" + "".join(reversed(ROWS.splitlines(True))).replace(",", "   "),
    ],
)
def test_a_table_from_a_spreadsheet_reads_like_a_clean_one(tmp_path, text, encoding):
    (tmp_path / "in.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    found = read_response(tmp_path / "in.csv")
    np.testing.assert_allclose(found.freq_hz, FREQ_HZ, rtol=1e-15)
    np.testing.assert_allclose(found.h, [[H]], atol=1e-12)


def test_a_table_may_hold_snapshots_and_antennas(tmp_path):
    rows = [f"{s},{a},{f},{s + 1},{a}" for f in (2, 1) for s in range(3) for a in range(2)]
    (tmp_path / "in.csv").write_text("\n".join(["snapshot,antenna,freq_hz,re,im", *rows]))
    assert read_response(tmp_path / "in.csv").h[..., 0].tolist() == [
        [1, 1 + 1j],
        [2, 2 + 1j],
        [3, 3 + 1j],
    ]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", "f,mag,phase\n" + ROWS, "must name its unit"),
        ("a.csv", "x,y,z\n" + ROWS, "must name a frequency"),
        ("a.csv", ROWS + ROWS, "once for each"),
        ("a.csv", ROWS + "2402000000,1", "line 4 has 2 columns"),
        ("a.csv", ROWS.replace("-1.125", "high"), "line 2: 'high' is not a number"),
        ("a.csv", "1;1,234;5,678\n2;1,234;5,678", "could mean"),
        ("a.csv", "1,2,3,4\n2,3,4,5", "no header"),
        ("a.s2p", "# Hz S RI R 50\n1 2 3", "not a valid Touchstone"),
        ("a.npz", "text", "not an .npz"),
        ("a.mat", "text" * 99, "not a .mat"),
        ("a.xlsx", "text", "ends in"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(MultibandError, match=words):
        read_response(tmp_path / name)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"h": H}, "has no freq_hz"),
        ({"freq_hz": FREQ_HZ[::-1], "h": H}, "must ascend"),
        ({"freq_hz": FREQ_HZ, "h": np.ones((3, 2))}, r"shape \[3, 2\]"),
        ({"freq_hz": FREQ_HZ, "h": H.astype(object)}, "Python objects"),
        ({"freq_hz": FREQ_HZ, "h": H, "valid": [1, 1]}, "valid must be"),
        ({"freq_hz": FREQ_HZ, "h": H, "format_version": 2}, "format_version is 2"),
    ],
)
def test_bad_arrays_are_named(tmp_path, arrays, words):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(MultibandError, match=words):
        read_response(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.npz", "a.s2p", "a.mat"])
def test_nothing_is_unpickled(tmp_path, name):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "marker"), "w")

    (tmp_path / name).write_bytes(pickle.dumps(Marker(), 0))
    with pytest.raises(MultibandError):
        read_response(tmp_path / name)
    assert not (tmp_path / "marker").exists()


@settings(max_examples=200)
@given(
    st.sampled_from([".npz", ".csv", ".s1p"]),
    st.floats(0, 1),
    st.integers(0, 999),
    st.binary(max_size=3),
)
def test_any_damage_gives_a_response_or_a_clear_error(tmp_path, suffix, place, removed, added):
    path = tmp_path / f"a{suffix}"
    if suffix == ".csv":
        path.write_text("f,re,im\n" + ROWS)
    else:
        write_response(path, Response(FREQ_HZ, H))
    data = path.read_bytes()
    at = int(place * len(data))
    path.write_bytes(data[:at] + added + data[at + (removed if removed > 900 else len(added)) :])
    with contextlib.suppress(MultibandError):
        assert read_response(path).h.ndim == 3


def test_a_long_run_opens_at_every_stage(tmp_path, result, monkeypatch):
    monkeypatch.setattr(response_writer, "_PART_BYTES", 1)
    writer = response_writer.ResponseWriter(tmp_path / "out.npz")
    for index in range(5):
        writer.append(result[index : index + 1])
        assert_same(read_response(tmp_path / "out.npz"), result[: index + 1])
    with pytest.raises(MultibandError, match="interrupted run"):
        response_writer.ResponseWriter(tmp_path / "out.npz")
    writer.close()
    assert [path.name for path in tmp_path.iterdir()] == ["out.npz"]
    assert_same(read_response(tmp_path / "out.npz"), result)


def test_a_full_disk_keeps_what_was_written(tmp_path, result, monkeypatch):
    def full(file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(response_writer, "_PART_BYTES", 1)
    writer = response_writer.ResponseWriter(tmp_path / "out.npz")
    writer.append(result[:2])
    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(MultibandError, match=r"No space left.*what was written is in"):
        writer.append(result[2:])
    assert [path.name for path in writer.folder.iterdir()] == ["00000000.npz"]
    assert_same(read_response(writer.folder), result[:2])


def test_files_of_format_version_1_open():
    """These files are never regenerated. A new format version adds files of its own."""
    stored = ROOT / "tests/stored"
    plan, response = load_plan(stored / "plan_v1.yaml"), read_response(stored / "response_v1.npz")
    assert plan == SMALL
    with np.load(stored / "response_v1.npz") as arrays:
        for name in set(arrays) - {"format_version"}:
            np.testing.assert_array_equal(getattr(response, name), arrays[name])
    assert_same(read_response(stored / "response_v1.mat"), response)
    assert 100e-9 < load_prior(stored / "prior_v1.npz").mean_delay_s < 700e-9
    assert read_calibration(stored / "calibration_v1.npz").correction(plan).shape == (1, 288)
