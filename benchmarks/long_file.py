"""A run of 6 GB that is killed, and the memory that each command then needs."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from gnuradio.multiband import Response, load_plan, stitch
from gnuradio.multiband.core.arrays import complex_normal, delay_matrix
from gnuradio.multiband.io.response_writer import ResponseWriter
from gnuradio.multiband.io.responses import open_response

_BYTES, _BATCH = 6 * 10**9, 50
_COMMANDS = (
    "info run.h5",
    "plot run.h5",
    "paths run.h5 --snapshot ::30000",
    "convert run.h5 --snapshot 0:1000:10 -o few.csv",
    "convert run.h5 -o run.npz",
    "plot run.npz",
    "info run.npz",
)


def _write_for_ever(path: str) -> None:
    """One stitched batch again and again, with the count so far on stdout."""
    rng, carriers = np.random.default_rng(0), []
    for carrier in load_plan("nr-4x10").carriers:
        h = delay_matrix(carrier.freq_hz, [20e-9, 75e-9, 160e-9]) @ [1, 0.7j, -0.5]
        h = h + 0.1 * complex_normal(rng, (_BATCH, 1, len(h)))
        carriers.append(Response(carrier.freq_hz, h.astype(np.complex64)))
    batch, writer = stitch(carriers), ResponseWriter(path)
    while True:
        writer.append(replace(batch, time_s=1e-3 * (writer.count + np.arange(_BATCH))))
        print(writer.count, flush=True)


def _peak_megabytes(process: subprocess.Popen) -> float:
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return usage.ru_maxrss * 1024 / 1e6


def killed_run() -> Iterator[str]:
    """6 GB of nr-4x10 in HDF5, killed and read back. It needs 13 GB in TMPDIR."""
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 2.1 * _BYTES:
            yield f"skipped: there is too little room in {folder}"
            return
        path, started = Path(folder) / "run.h5", time.monotonic()
        with subprocess.Popen([sys.executable, __file__, path], stdout=subprocess.PIPE) as writer:
            assert writer.stdout
            for line in writer.stdout:  # noqa: B007 (the last is wanted)
                if path.exists() and path.stat().st_size >= _BYTES:
                    writer.kill()
            megabytes, seconds = _peak_megabytes(writer), time.monotonic() - started
        stored = open_response(path)
        sample = stored.thinned(1 << 20)
        in_order = np.allclose(sample.read().time_s, 1e-3 * np.array(sample.rows))
        yield (
            f"wrote {path.stat().st_size / 1e9:.2f} GB in {seconds:.0f} s and {megabytes:.0f} MB; "
            f"{len(stored)} of {int(line)} snapshots open, {'in' if in_order else 'OUT OF'} order"
        )
        for command in _COMMANDS:
            started, words = time.monotonic(), [sys.executable, "-m", "gnuradio.multiband"]
            process = subprocess.Popen(
                words + command.split(), cwd=folder, stdout=subprocess.DEVNULL
            )
            megabytes = _peak_megabytes(process)
            outcome = "FAILED" if process.returncode else f"{time.monotonic() - started:.1f} s"
            yield f"{command}: {outcome}, {megabytes:.0f} MB"


if __name__ == "__main__":
    _write_for_ever(sys.argv[1])
