"""gr_multiband stitch"""

import argparse
from pathlib import Path

import numpy as np

from ..core.errors import MultibandError
from ..io.calibrations import read_calibration
from ..io.responses import read_response, require_response_path, write_response
from ..stitching.carriers import layout_of
from ..stitching.files import stitch_with
from .console import Status
from .learned import Keeper
from .options import add_stitching, settings_of, summary


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="one response for each carrier, in any order: .npz, .mat, .csv or Touchstone",
    )
    parser.add_argument("-o", "--output", required=True, help=".npz, .mat, .s1p or .s2p")
    add_stitching(parser)


def execute(options: argparse.Namespace) -> None:
    output, settings = require_response_path(options.output), settings_of(options)
    if output.resolve() in [Path(name).resolve() for name in options.files]:
        raise MultibandError(f"{output} is also an input, which would be lost")
    keeper = Keeper.of(options)
    known = read_calibration(keeper.applied) if keeper.applied else None
    carriers = [read_response(name) for name in options.files]
    with Status() as status:
        response, profile = stitch_with(carriers, settings, status.progress, calibration=known)
    write_response(output, response)
    keeper.keep(layout_of(carriers), response, profile)
    assert response.flags is not None
    flags = int(np.bitwise_or.reduce(response.flags))
    print(summary(output, len(response), np.count_nonzero(response.flags), flags))
