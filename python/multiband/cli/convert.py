"""gr_multiband convert"""

import argparse
from pathlib import Path

from ..io.response_writer import join_parts
from ..io.responses import read_response, require_response_path, write_response
from .selection import add_selection, selected


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="a response, or the .parts folder of an interrupted run",
    )
    parser.add_argument("-o", "--output", required=True, help=".npz, .mat, .s1p or .s2p")
    add_selection(parser, snapshot=None, antenna=None)


def execute(options: argparse.Namespace) -> None:
    output = require_response_path(options.output)
    if options.file.is_dir() and options.snapshot is None and options.antenna is None:
        join_parts(options.file, output)
    else:
        write_response(output, selected(read_response(options.file), options))
    print(f"wrote {output}")
