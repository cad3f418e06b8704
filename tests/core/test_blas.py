"""Debian 12's OpenBLAS reads past some vectors. Here every such read would crash."""

import os
import subprocess
import sys

import numpy as np
from gnuradio.multiband.core.blas import svd
from signals import ROOT, noise

# The fault needs a size that is two more than a multiple of four, so each call tries several.
CALLS = """
import ctypes
import numpy as np
from gnuradio.multiband import Carrier, Plan, Response, find_paths, stitch
from gnuradio.multiband.signals.sounding.estimators import _delay_fit
from gnuradio.multiband.kriging.subspace import Window, carrier_basis
from signals import SMALL_PATHS, carriers_of, noise

ctypes.c_int.in_dll(ctypes.CDLL(None), "guard_pages_on").value = 1
for tones in (30, 209):
    for cells in (*range(5, 9), *range(44, 48)):
        carrier_basis((np.arange(tones) * 1e4).tobytes(), Window(5e-7, (*range(cells),), 1e-4))
        _delay_fit(Carrier(0, used_tones=tones), 0, cells)
plan = Plan([Carrier(9e8 + k * 2e6, used_tones=94) for k in range(2)])
whole = stitch(carriers_of(plan, SMALL_PATHS), coherence="free")
assert len(find_paths(whole)[0]) >= 2
for elements in (18, 19):
    h = noise(np.random.default_rng(0), (1, elements, 30), 0.01)
    array = Response(1e9 + 1e6 * np.arange(30), h + np.exp(1j * np.arange(elements))[:, None])
    for method in ("ml", "dft", "pencil", "pencil-fb"):
        assert len(find_paths(array, method=method, count=2)[0]) == 2
"""


def test_no_call_reads_past_an_array(tmp_path):
    library, source = tmp_path / "guard.so", ROOT / "tests/support/guard_pages.cc"
    subprocess.run(["c++", "-fno-builtin", "-shared", "-fPIC", source, "-o", library], check=True)
    result = subprocess.run(
        [sys.executable, "-X", "faulthandler", "-c", CALLS],
        cwd=ROOT / "tests/support",
        env=os.environ | {"LD_PRELOAD": str(library), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr


def test_an_svd_that_does_not_converge_is_tried_another_way(monkeypatch):
    matrix, plain = noise(np.random.default_rng(0), (9, 4)), np.linalg.svd

    def fails_on_the_matrix(values, **options):
        if values is matrix:
            raise np.linalg.LinAlgError
        return plain(values, **options)

    monkeypatch.setattr(np.linalg, "svd", fails_on_the_matrix)
    left, singular, right = svd(matrix)
    np.testing.assert_allclose(left * singular @ right, matrix, atol=1e-12)
    np.testing.assert_allclose(left.conj().T @ left, np.eye(4), atol=1e-12)
