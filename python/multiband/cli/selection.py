"""Choosing one snapshot and one antenna of a response."""

import argparse
from dataclasses import replace

from ..core.errors import require_integer
from ..core.response import Response


def add_selection(
    parser: argparse.ArgumentParser, snapshot: int | None, antenna: int | None
) -> None:
    parser.add_argument(
        "--snapshot", type=int, default=snapshot, metavar="N", help="from 0; -1 is the last"
    )
    parser.add_argument("--antenna", type=int, default=antenna, metavar="N", help="from 0")


def first_selected(response: Response, options: argparse.Namespace) -> int:
    """The index in the file of the first snapshot that is chosen."""
    count = len(response)
    return require_integer("--snapshot", options.snapshot or 0, -count, count - 1) % count


def selected(response: Response, options: argparse.Namespace) -> Response:
    if options.snapshot is not None:
        index = first_selected(response, options)
        response = response[index : index + 1]
    if options.antenna is not None:
        own = [require_integer("--antenna", options.antenna, 0, response.h.shape[1] - 1)]
        variance = None if response.variance is None else response.variance[:, own]
        response = replace(response, h=response.h[:, own], variance=variance)
    return response
