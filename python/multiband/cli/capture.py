"""gr_multiband capture"""

import argparse
from pathlib import Path

from ..errors import MultibandError
from ..io.devices import read_devices
from ..io.priors import save_prior
from ..io.responses import require_response_path
from . import options as shared
from .console import Status, say
from .live import CarrierLines, clean_stop, describe_devices


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("devices", metavar="DEVICES", help="a YAML file that lists the radios")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("-o", "--output", help=".npz or .mat")
    where.add_argument(
        "--send",
        type=shared.whole_number(1, 65471),
        metavar="PORT",
        help="offer carrier k's estimates to a stitching host on PORT + k",
    )
    parser.add_argument(
        "--bind", default="127.0.0.1", metavar="ADDRESS", help="for --send (default: %(default)s)"
    )
    shared.add_plan(parser)
    parser.add_argument(
        "--duration", type=shared.quantity("s", 0), help="stop after this long (default: at Ctrl-C)"
    )
    parser.add_argument(
        "--snapshots", type=shared.whole_number(1), metavar="N", help="stop after N"
    )
    parser.add_argument(
        "--record", type=Path, metavar="DIR", help="also keep the samples, as SigMF"
    )
    parser.add_argument("--calibration", metavar="FILE", help="from gr_multiband calibrate")
    parser.add_argument(
        "--timeout",
        type=shared.quantity("s", 0.01),
        default="1s",
        help="after which a silent radio is left out (default: %(default)s)",
    )
    shared.add_dry_run(parser)
    shared.add_max_cfo(parser)
    shared.add_stitching(parser)


def execute(options: argparse.Namespace) -> None:
    plan, settings = shared.plan_of(options), shared.settings_of(options)
    devices = read_devices(options.devices, plan, every_carrier=not options.send)
    if options.send and any(device.hop for device in devices):
        raise MultibandError(
            "a hopping radio has every carrier, so stitch beside it, without --send"
        )
    if options.output:
        require_response_path(options.output)
    if options.record and any(options.record.glob("*.sigmf-*")):
        raise MultibandError(f"{options.record} already holds recordings, which would be lost")
    if options.dry_run:
        print(describe_devices(plan, devices))
        return
    if not (options.output or options.send):
        raise MultibandError("give -o FILE, --send PORT or --dry-run")

    from ..blocks.supervision import run
    from ..flowgraphs.live import live_feed, publish
    from ..flowgraphs.sounder import Tally, sound

    if options.record:
        options.record.mkdir(parents=True, exist_ok=True)
    feed = live_feed(
        plan, devices, options.timeout, options.record, shared.max_cfo_of(options, plan)
    )
    lines = CarrierLines(feed)
    with clean_stop(options.duration) as stop, Status(log_interval_s=2) as status:

        def tick(tally: Tally | None = None) -> bool:
            status.show(
                *lines(), *([f"{tally.count} snapshots, {tally.flagged} flagged"] if tally else [])
            )
            if all(device.interface != "zeromq" for device in devices):
                lines.require_samples()
            return bool(stop)

        if options.send:
            publish(feed, options.bind, options.send)
            run(feed.graph, tick)
            return
        tally, profile = sound(
            feed, settings, options.output, options.calibration, options.snapshots, tick
        )
    say("\n".join(lines()))
    if problem := feed.unheard():
        say(f"gr_multiband: warning: {problem}")
    if options.save_prior:
        save_prior(options.save_prior, profile)
    print(shared.summary(options.output, tally.count, tally.flagged, tally.flags))
