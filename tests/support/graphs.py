"""Running blocks on given samples."""

import numpy as np
import pmt
from gnuradio import blocks, gr, multiband


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def time_tag(offset, seconds, fraction):
    return tag(
        offset, "rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    )


def receive(plan, samples, tags=None, chunk=None, **options):
    """The Receiver's response to one array for each input. They arrive `chunk` at a time."""
    graph, receiver = gr.top_block(), multiband.receiver(plan, **options)
    for port, values in enumerate(samples):
        source = blocks.vector_source_c(
            np.asarray(values).tolist(), False, 1, (tags or {}).get(port, [])
        )
        graph.connect(source, (receiver, port))
        if chunk:
            source.set_max_noutput_items(chunk)
    sink = multiband.response_sink(plan)
    for port in range(2):
        graph.connect((receiver, port), (sink, port))
    multiband.run(graph)
    return sink.response()
