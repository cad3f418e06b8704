"""gr_multiband waveform"""

import argparse
from pathlib import Path

from ..io.sigmf_writer import SigmfWriter
from ..signals.sounding.ofdm import sounding_frame
from .options import add_plan, plan_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan(parser)
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="DIR", help="the folder to write"
    )


def execute(options: argparse.Namespace) -> None:
    plan = plan_of(options)
    options.output.mkdir(parents=True, exist_ok=True)
    for k, carrier in enumerate(plan.carriers):
        note = f"One frame of carrier {k}'s sounding waveform. Repeat it without a break."
        writer = SigmfWriter(
            options.output / f"carrier{k}", carrier.sample_rate_hz, carrier.center_hz, note=note
        )
        writer.write(sounding_frame(carrier)[None])
        writer.close()
    print(f"wrote {len(plan)} carriers of {plan.frame_s * 1e3:.4g} ms to {options.output}")
