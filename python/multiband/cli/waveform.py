"""gr_multiband waveform"""

import argparse
from pathlib import Path

from ..io.sigmf_writer import SigmfWriter
from ..signals.sounding.ofdm import sounding_frame
from .options import add_plan, plan_of, whole_number


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan(parser)
    parser.add_argument("--frames", type=whole_number(1, 10000), default=1, help="(default: 1)")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="DIR", help="the folder to write"
    )


def execute(options: argparse.Namespace) -> None:
    plan = plan_of(options)
    length_ms = plan.frame_s * options.frames * 1e3
    options.output.mkdir(parents=True, exist_ok=True)
    for k, carrier in enumerate(plan.carriers):
        note = f"Whole frames of carrier {k}'s sounding waveform. Repeat them without a break."
        writer = SigmfWriter(
            options.output / f"carrier{k}", carrier.sample_rate_hz, carrier.center_hz, note=note
        )
        for frame in [sounding_frame(carrier)[None]] * options.frames:
            writer.write(frame)
        writer.close()
    print(f"wrote {len(plan)} carriers of {length_ms:.4g} ms to {options.output}")
