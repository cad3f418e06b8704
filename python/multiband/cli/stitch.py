"""gr_multiband stitch"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import MultibandError
from ..core.response import Response
from ..io.calibrations import read_calibration
from ..io.responses import require_response_path, write_pieces
from ..io.stored import Stored, in_step
from ..kriging.layout import Layout
from ..kriging.priors import DelayProfile
from ..stitching.carriers import layout_of
from ..stitching.files import stitch_with
from .console import Status
from .inputs import add_hints, carriers_in
from .learned import Keeper
from .options import add_stitching, settings_of, summary
from .selection import add_selection

# A longer run is stitched in stretches of this many values, each learned by itself.
_STRETCH_VALUES = 1 << 23


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="one response for each carrier, in any order, or a Wi-Fi log that hops",
    )
    parser.add_argument("-o", "--output", required=True, help=".h5, .npz, .mat, .csv, .s1p or .s2p")
    add_selection(parser, snapshot=None, antenna=None)
    add_stitching(parser)
    add_hints(parser)


def execute(options: argparse.Namespace) -> None:
    output = require_response_path(options.output)
    if output.resolve() in [Path(name).resolve() for name in options.files]:
        raise MultibandError(f"{output} is also an input, which would be lost")
    keeper, stored = Keeper.of(options), carriers_in(options.files, options)
    settings, count = settings_of(options), len(stored[0])
    known = read_calibration(keeper.applied) if keeper.applied else None
    done = flagged = flags = 0
    learned: list[tuple[Layout, Response, DelayProfile]] = []

    def stretches(status: Status) -> Iterator[Response]:
        nonlocal done, flagged, flags

        def progress(more: int, _: int) -> None:
            status.progress(done + more, count)

        for carriers in in_step(stored, _stretch(stored)):
            response, profile = stitch_with(carriers, settings, progress, calibration=known)
            stated = [
                r.absolute_delay for r in (response, *carriers) if r.absolute_delay is not None
            ]
            response = replace(response, absolute_delay=np.all(stated, axis=0))
            assert response.flags is not None
            done, flagged = done + len(response), flagged + np.count_nonzero(response.flags)
            flags |= int(np.bitwise_or.reduce(response.flags))
            learned[:] = [(layout_of(carriers), response[np.zeros(1, int)], profile)]
            yield response

    with Status() as status:
        write_pieces(output, count, stretches(status))
    keeper.keep(*learned[0])
    print(summary(output, count, flagged, flags))


def _stretch(stored: list[Stored]) -> int:
    """In snapshots. The first may hold no values, so its tones are counted without them."""
    blank = [replace(each.first, h=np.ones_like(each.first.h)) for each in stored]
    values = blank[0].h.shape[1] * len(layout_of(blank).grid_hz)
    return max(_STRETCH_VALUES // values, 1)
