"""Streams from imperfect radios, from samples to responses, without GNU Radio."""

import numpy as np
import pytest
from gnuradio.multiband import load_plan
from gnuradio.multiband.alignment.aligner import Aligner
from gnuradio.multiband.alignment.snapshots import Snapshots
from gnuradio.multiband.carrier.front_end import Radio
from gnuradio.multiband.signals.registry import front_end, ghost_delays_s
from gnuradio.multiband.signals.sounding.ofdm import sounding_frame
from gnuradio.multiband.sim.channel import Channel
from gnuradio.multiband.sim.link import Link
from gnuradio.multiband.sim.radios import Impairments
from gnuradio.multiband.stitching.settings import Settings
from gnuradio.multiband.stitching.streams import SnapshotStitcher

DONGLES = load_plan("rtlsdr-4x2")


def aligned(frames, model, seed=1, **errors):
    channel, aligner = Channel.make("tdl-c", 100e-9, 30, seed), Aligner(DONGLES, model, print)
    for k, carrier in enumerate(DONGLES.carriers):
        link = Link(DONGLES, k, channel, Impairments(**errors), seed)
        for found in front_end(DONGLES, k, Radio()).push(
            link.push(np.tile(sounding_frame(carrier), frames))
        ):
            aligner.push(k, *found)
    return aligner.pop()


def stitched(snapshots, model, batch=1000):
    """The solved runs, and the warnings."""
    said, runs = [], []
    stitcher = SnapshotStitcher(
        DONGLES, Settings(model), said.append, ghosts_s=ghost_delays_s(DONGLES)
    )
    for start in range(0, len(snapshots.info), batch):
        rows = slice(start, start + batch)
        part = Snapshots(snapshots.tones[rows], snapshots.info[rows].copy(), None)
        runs += [run for run, _ in stitcher.push(part)]
    return runs, said


@pytest.mark.parametrize("seed", [1, 2])
def test_auto_notices_separate_crystals_within_ten_frames(seed):
    runs, said = stitched(aligned(13, "auto", seed, coherence="free", clock_ppm=30), "auto")
    assert len(said) == 1
    assert said[0].endswith("so the coherence model is free")
    assert sum(len(run.tones) for run in runs if run.coherence.name != "free") <= 10


def test_auto_keeps_retuned_for_oscillators_that_differ_on_one_clock():
    runs, said = stitched(aligned(40, "auto", cfo_hz=2e4), "auto")
    assert not said
    assert runs[-1].coherence.name == "retuned"


def test_phase_noise_is_not_learned_as_paths_and_causes_no_relearning():
    runs, _ = stitched(aligned(150, "retuned", snr_db=40, linewidth_hz=5), "retuned")
    assert len({run.model for run in runs}) <= 7
    profile = runs[-1].model.profile
    assert np.ptp(profile.delay_s) < 6e-6  # the channel is 0.9 µs long, and the copies span 100


def test_steady_gains_are_followed_whatever_the_batches():
    gain_db = np.array([1.0, -1.5, 0.0, 0.5])
    snapshots = aligned(120, "free", coherence="free", clock_ppm=20, gain_db=gain_db)
    whole, pieces = (
        np.concatenate([r.solution.offsets.values for r in stitched(snapshots, "free", n)[0]])
        for n in (1000, 7)
    )
    np.testing.assert_allclose(pieces[:, 2], whole[:, 2], atol=1e-6)
    found_db = whole[-30:, 2] * 20 / np.log(10)
    usual_db = np.median(found_db, axis=0)
    assert np.abs(usual_db - gain_db).max() < 0.3
    # One snapshot alone scatters by 0.2 dB, and a deep fade may still be fitted alone.
    assert np.quantile(np.abs(found_db - usual_db), 0.9) < 0.15
