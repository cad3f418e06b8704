"""gr_multiband estimate"""

import argparse

from ..io.matching import match_recordings, open_recordings
from ..io.priors import save_prior
from ..io.responses import require_response_path
from ..phy.suppression import SUPPRESSION_METHODS
from . import options as shared
from .console import Status


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        metavar="REC",
        help="SigMF recordings, archives, collections or folders in any order, or raw files in the plan's order",
    )
    parser.add_argument("-o", "--output", required=True, help=".npz or .mat")
    shared.add_plan(parser)
    parser.add_argument("--calibration", metavar="FILE", help="from gr_multiband calibrate")
    parser.add_argument(
        "--suppression", choices=SUPPRESSION_METHODS, default="tracked", help="of ICI"
    )
    shared.add_max_cfo(parser)
    shared.add_recordings(parser)
    shared.add_stitching(parser)


def execute(options: argparse.Namespace) -> None:
    from ..flowgraphs.recorded import recorded_feed
    from ..flowgraphs.sounder import Tally, sound

    plan, settings = shared.plan_of(options), shared.settings_of(options)
    output = require_response_path(options.output)
    recordings = open_recordings(options.recordings, options.rate, options.datatype)
    sources = match_recordings(plan, recordings, not options.ignore_times)
    feed = recorded_feed(plan, sources, options.suppression, shared.max_cfo_of(options, plan))
    with Status() as status:

        def tick(tally: Tally) -> None:
            status.progress(
                feed.fraction_done() * bool(tally.count), 1, f"read, {tally.count} snapshots"
            )

        tally, profile = sound(feed, settings, output, options.calibration, tick=tick)
    if options.save_prior:
        save_prior(options.save_prior, profile)
    print(shared.summary(output, tally.count, tally.flagged, tally.flags))
