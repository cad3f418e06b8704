"""Following a hopping radio's crystal, without GNU Radio."""

import numpy as np
import pytest
import scipy.signal
from gnuradio.multiband import load_plan
from gnuradio.multiband.alignment.aligner import Aligner
from gnuradio.multiband.carrier.front_end import Radio
from gnuradio.multiband.carrier.hopping import HopSchedule
from gnuradio.multiband.signals.registry import front_end
from gnuradio.multiband.signals.sounding.ofdm import sounding_frame
from signals import noise, response_of

PLAN = load_plan("rtlsdr-4x2")
RATE_HZ, SCHEDULE = 2.4e6, HopSchedule.of(PLAN, None, 0.15, False)
ROOM = ((100e-9, 1.0), (450e-9, 0.6j), (900e-9, -0.4))
TRIED_S = np.arange(-1500, 1500) * 1e-9


def visit(carrier, sent_s, error, cfo_hz, rng):
    """Three frames from the sender's time `sent_s`, at 25 dB, sampled too fast by `error`."""
    spectrum = np.fft.fftshift(np.fft.fft(sounding_frame(carrier), norm="forward"))
    offset_hz = (np.arange(len(spectrum)) - len(spectrum) // 2) / PLAN.frame_s
    spectrum *= response_of(ROOM, carrier.center_hz + offset_hz)
    spectrum *= np.exp(2j * np.pi * offset_hz * (sent_s % PLAN.frame_s))
    time_s = np.arange(3 * len(spectrum)) / RATE_HZ / (1 + error)
    samples = scipy.signal.czt(spectrum, len(time_s), np.exp(2j * np.pi * time_s[1] / PLAN.frame_s))
    samples *= np.exp(2j * np.pi * ((offset_hz[0] + cfo_hz) * time_s + rng.random()))
    return (samples + noise(rng, len(time_s), 0.073 * 10**-2.5)).astype(np.complex64)[None]


def hopped(rounds, ppm, ppm_per_s=0.0, tied=True, lost=(0, 0)):
    """The snapshots' records, and each one's largest error of delay among the carriers."""
    rng, aligner = np.random.default_rng(0), Aligner(PLAN, "retuned", print, SCHEDULE.lags_s)
    readers = [front_end(PLAN, k, Radio(bursts=True)) for k in range(4)]
    for dwell in range(4 * rounds):
        k, heard_s = dwell % 4, SCHEDULE.heard_from(dwell) / RATE_HZ
        true_s = heard_s + lost[1] / RATE_HZ * (dwell >= lost[0])
        error = 1e-6 * (ppm + ppm_per_s * true_s)
        sent_s = 1e-4 + true_s / (1 + 1e-6 * (ppm + ppm_per_s * true_s / 2))
        cfo_hz = -error * PLAN.carriers[k].center_hz * tied
        readers[k].announce((int(heard_s), heard_s % 1), None)
        for estimates in readers[k].push(visit(PLAN.carriers[k], sent_s, error, cfo_hz, rng)):
            aligner.push(k, *estimates)
    snapshots, delays_s = aligner.pop(), []
    for carrier, h in zip(PLAN.carriers, np.split(snapshots.tones[:, 0], 4, axis=1), strict=True):
        offset_hz = carrier.tones[carrier.measured] * carrier.spacing_hz
        products = h * response_of(ROOM, carrier.center_hz + offset_hz).conj()
        matches = np.abs(products @ np.exp(2j * np.pi * np.outer(offset_hz, TRIED_S)))
        delays_s.append(TRIED_S[matches.argmax(axis=1)])
    return snapshots.info, np.abs(delays_s - np.mean(delays_s, axis=0)).max(axis=0)


@pytest.mark.parametrize(
    ("ppm", "ppm_per_s", "tied"), [(-145, 0, True), (1, 0.01, True), (100, 0, False)]
)
def test_the_carriers_of_a_round_are_put_at_one_delay(ppm, ppm_per_s, tied):
    """An error of 5 ns costs −35 dB at a carrier's rms offset. The frames slip by 200 samples."""
    info, errors_s = hopped(14, ppm, ppm_per_s, tied)
    assert len(info) >= 12
    assert not info["flags"].any()
    assert errors_s.max() < 8e-9
    assert np.median(errors_s) < 4e-9


@pytest.mark.parametrize("lost", [(2, 16384 * 5), (5, 48), (22, 16384 * 16), (23, 3)])
def test_samples_that_are_lost_without_notice_cost_at_most_three_rounds(lost):
    info, errors_s = hopped(10, 60, lost=lost)
    trusted = info["flags"] == 0
    assert trusted.sum() >= 6
    assert errors_s[trusted].max() < 8e-9
