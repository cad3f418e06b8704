"""Arrays that other programs saved: NumPy, MATLAB and HDF5."""

import contextlib

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.multiband import MultibandError, MultibandWarning, read_response
from hypothesis import given, settings
from hypothesis import strategies as st
from responses import made_up

pytestmark = pytest.mark.filterwarnings("error::gnuradio.multiband.MultibandWarning")

RUN = made_up(5)
F, H = RUN.freq_hz, RUN.h


def save_v73(path, arrays):
    """As MATLAB lays it out: a text header, reversed axes, and pairs called real and imag."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            kind, value = b"double", np.atleast_2d(value).T
            if value.dtype.kind == "c":
                value = np.ascontiguousarray(value, complex).view([("real", "f8"), ("imag", "f8")])
            elif value.dtype.kind == "U":
                kind, value = b"char", np.array([[ord(c)] for c in value.item()], "u2")
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_(kind)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def saved(folder, kind, arrays):
    path = folder / f"a.{kind.split()[0]}"
    if kind == "npz":
        np.savez(path, **arrays)
    elif kind == "mat":
        scipy.io.savemat(path, arrays, do_compression=True)
    else:
        path.unlink(missing_ok=True)
        if kind == "mat 7.3":
            save_v73(path, arrays)
        else:
            with h5py.File(path, "w") as file:
                file.update(arrays)
    return path


KINDS = ["npz", "mat", "mat 7.3", "h5"]


@given(
    st.sampled_from(KINDS),
    st.sampled_from([("freq_hz", 1), ("f", 1), ("Frequency", 1), ("freq_GHz", 1e9), ("fMHz", 1e6)]),
    st.sampled_from(["h", "data", "CSI", "S21"]),
    st.permutations(range(3)),
    st.permutations(range(8)),
)
def test_any_names_axes_and_order_of_tones(tmp_path, kind, frequency, name, axes, order):
    arrays = {
        frequency[0]: F[order] / frequency[1],
        name: H[..., order].transpose(axes),
        "t": F[:5],
    }
    roles = [("snapshot", "antenna", "tone")[axis] for axis in axes]
    found = read_response(saved(tmp_path, kind, arrays), axes=roles)
    np.testing.assert_allclose(found.freq_hz, F, rtol=1e-15)
    np.testing.assert_array_equal(found.h, H)


@pytest.mark.parametrize("kind", KINDS)
def test_the_one_axis_that_matches_holds_the_tones(tmp_path, kind):
    def read(h):
        return read_response(saved(tmp_path, kind, {"freq_hz": F, "h": h})).h

    np.testing.assert_array_equal(read(H[:, 0].T), H[:, :1])
    np.testing.assert_array_equal(read(H.transpose(0, 2, 1)), H)
    with pytest.warns(MultibandWarning, match="taken as tone,antenna,snapshot"):
        np.testing.assert_array_equal(read(H.T), H)


def test_masks_and_variances_follow_the_tones(tmp_path):
    arrays = {"freq_hz": F, "h": H, "variance": RUN.variance, "valid": RUN.measured}
    shifted = {name: np.fft.fftshift(value, -1) for name, value in arrays.items()}
    found = read_response(saved(tmp_path, "npz", shifted))
    for name, value in arrays.items():
        np.testing.assert_array_equal(getattr(found, name), value)
    found = read_response(saved(tmp_path, "npz", {"freq_hz": F, "h": H * RUN.measured}))
    np.testing.assert_array_equal(found.valid, RUN.measured)


@pytest.mark.parametrize(
    ("kind", "arrays"),
    [
        ("npz", {"f": F, "h_re": H.real, "h_im": H.imag, "notes": np.array([{}], object)}),
        ("mat", {"run": {"freq": F, "data": H, "who": "me"}, "cells": np.array([1, "a"], object)}),
        ("mat 7.3", {"run/freq": F, "run/data": H, "who": "me"}),
        ("h5", {"sweep/frequency": F, "sweep/real": H.real, "sweep/imag": H.imag}),
        ("mat", {"f": F, "S11": 2 * H, "S21": H}),
    ],
)
def test_structures_pairs_and_objects_beside_the_data(tmp_path, kind, arrays):
    np.testing.assert_array_equal(read_response(saved(tmp_path, kind, arrays)).h, H)


def test_a_matrix_of_s_parameters_and_a_fourth_axis(tmp_path):
    s = H[:2]
    for matrix in (s, s.transpose(2, 0, 1)):
        path = saved(tmp_path, "mat", {"f": F, "s_params": matrix})
        np.testing.assert_array_equal(read_response(path).h, s[1:, :1])
        np.testing.assert_array_equal(read_response(path, trace="S12").h, s[:1, 1:])
    path = saved(tmp_path, "npz", {"f": F, "csi": np.stack([0 * H, H], -1).transpose(0, 2, 1, 3)})
    np.testing.assert_array_equal(read_response(path, axes="snapshot,tone,antenna,1").h, H)
    with pytest.raises(MultibandError, match="say what each axis holds"):
        read_response(path)


def test_matlab_7_3_keeps_our_other_fields(tmp_path):
    arrays = {"freq_hz": F, "h": H, "coherence": "free", "time_s": RUN.time_s, "epoch_s": 7.0}
    found = read_response(saved(tmp_path, "mat 7.3", arrays))
    assert (found.coherence, found.epoch_s, list(found.time_s)) == ("free", 7, list(RUN.time_s))


def test_what_is_unclear_is_refused_with_its_cure(tmp_path):
    path = saved(tmp_path, "npz", {"x": F / 1e9, "y": H})
    with pytest.raises(MultibandError, match=r"x \[8\], y \[5, 2, 8\].*--variables"):
        read_response(path)
    with pytest.raises(MultibandError, match="--freq-unit"):
        read_response(path, variables="x,y")
    assert read_response(path, variables="x,y", freq_unit="GHz").freq_hz[0] == 1e9
    for axes in ("tone,antenna,snapshot", "tone", "9,antenna,tone", "a,b,tone"):
        with pytest.raises(MultibandError, match="--axes must"):
            read_response(path, variables="x,y", freq_unit="GHz", axes=axes)
    with pytest.raises(MultibandError, match="--columns does not apply"):
        read_response(path, variables="x,y", freq_unit="GHz", columns="f,re,im")


@settings(max_examples=60)
@given(st.integers(128, 330), st.sampled_from([0, 8, 14, 200]))
def test_a_damaged_mat_file_never_crashes_its_reader(tmp_path, place, value):
    scipy.io.savemat(path := tmp_path / "a.mat", {"freq_hz": F, "h": H[0, 0]})
    data = bytearray(path.read_bytes())
    data[place // 8 * 8 + place % 2] = value
    path.write_bytes(data)
    with contextlib.suppress(MultibandError):
        assert read_response(path).h.shape == (1, 1, 8)


def test_hdf5_leads_into_no_other_file(tmp_path):
    (tmp_path / "other").write_bytes(H.tobytes())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["freq_hz"] = F
        file.create_dataset("h", H.shape, H.dtype, external=str(tmp_path / "other"))
    with pytest.raises(MultibandError, match="has no h"):
        read_response(tmp_path / "a.h5")
