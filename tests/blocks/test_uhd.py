"""What goes to gr-uhd, against stand-ins. No USRP is opened or searched for."""

import itertools
from unittest import mock

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, multiband, uhd
from gnuradio.multiband.flowgraphs import radios
from gnuradio.multiband.io.devices import Device
from graphs import time_tag
from signals import SMALL, SMALL_PATHS, gap_score, streams

RATE_HZ, FRAME = SMALL.carriers[0].sample_rate_hz, SMALL.carriers[0].frame_samples


@pytest.mark.parametrize("kind", ["usrp_source", "usrp_sink"])
def test_set_up_calls_only_what_gr_uhd_has(kind, monkeypatch):
    radio = mock.Mock(spec=dir(getattr(uhd, kind)))
    radio.get_num_mboards.return_value, radio.get_samp_rate.return_value = 1, RATE_HZ
    radio.get_time_last_pps.side_effect = map(uhd.time_spec, itertools.count(0.0))
    for name in ("usrp_source", "usrp_sink"):
        monkeypatch.setattr(uhd, name, mock.Mock(return_value=radio))
    monkeypatch.setattr(radios.time, "sleep", lambda _: None)
    device = Device(
        "uhd", "serial=1", (0,), (0,), RATE_HZ, 9e8, 0, 2e6, 30, "RX2", "external", "external"
    )
    radios.share_time([(device, radios.open_radio(device, kind == "usrp_sink"))])
    called = [call[0] for call in radio.method_calls]
    assert (
        called.index("set_time_source")
        < called.index("set_time_next_pps")
        < called.index("set_start_time")
    )
    radio.set_center_freq.assert_called_once_with(9e8, 0)


def hop(samples, tags):
    graph, commands = gr.top_block(), blocks.message_debug()
    hopper = multiband.hopper(SMALL, settle_s=0.004, timed=True)
    chain = multiband.receiver(SMALL, lags_s=multiband.hop_lags(SMALL, settle_s=0.004, timed=True))
    sink = multiband.response_sink(SMALL)
    graph.connect(blocks.vector_source_c(samples.tolist(), False, 1, tags), hopper)
    graph.msg_connect((hopper, "command"), (commands, "store"))
    for k in range(3):
        graph.connect((hopper, k), (chain, k))
    for port in range(2):
        graph.connect((chain, port), (sink, port))
    multiband.run(graph)
    return [commands.get_message(n) for n in range(commands.num_messages())], sink


def test_timed_hops_use_gr_uhds_command_and_only_settled_samples():
    """gnuradio 2031 and 7725: no tag marks the retune. gr-radar 33: each gives a new phase."""
    dwell, rng = 10 * FRAME, np.random.default_rng(0)
    heard = streams(SMALL, SMALL_PATHS, 300, 30, start=345)
    index = np.arange(len(heard[0]))
    visit = (index - round(0.0039 * RATE_HZ)) // dwell  # the radio retunes late
    samples = np.array(heard)[visit % 3, index] * np.exp(2j * np.pi * rng.random(40))[visit]
    commands, sink = hop(samples, [time_tag(0, 50, 0.999)])

    for command in commands:
        assert set(pmt.to_python(command)) == {"freq", "chan", "time"}
        when = pmt.dict_ref(command, pmt.intern("time"), pmt.PMT_NIL)
        number = (
            (pmt.to_uint64(pmt.car(when)) + pmt.to_double(pmt.cdr(when)) - 50.999) * RATE_HZ / dwell
        )
        assert number == pytest.approx(round(number))
        assert (
            pmt.to_double(pmt.dict_ref(command, pmt.intern("freq"), pmt.PMT_NIL))
            == SMALL.carriers[round(number) % 3].center_hz
        )
    found = sink.response()
    whole = found[found.flags == 0]
    assert len(commands) == 30
    assert len(whole) >= 6
    assert gap_score(whole, SMALL_PATHS).nmse_db.max() < -20


def test_timed_hops_need_time():
    with pytest.raises(multiband.MultibandError, match="need sound rx_time"):
        hop(np.zeros(5000, complex), [])
