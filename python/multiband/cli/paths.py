"""gr_multiband paths"""

import argparse
import json
from pathlib import Path

from ..paths.finder import PATH_METHODS, find_paths
from ..paths.result import Paths
from ..plots.figure import require_figure_path, save_figure
from ..plots.paths import paths_figure
from . import options as shared
from .console import Status, say
from .inputs import add_hints, carriers_in, pieces_of
from .selection import add_selection


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="one wideband response, or one for each carrier"
    )
    parser.add_argument(
        "--json", action="store_true", help="print a list of paths for each snapshot"
    )
    parser.add_argument(
        "--count",
        type=shared.whole_number(1),
        metavar="N",
        help="of paths (default: from the data)",
    )
    parser.add_argument(
        "--spacing",
        type=shared.quantity("m"),
        metavar="METRES",
        help="of the antennas (default: half a wavelength)",
    )
    shared.add_coherence(parser, default=None)
    parser.add_argument(
        "--method",
        choices=PATH_METHODS,
        default="ml",
        help="ml pairs delays with angles; the rest give angles alone",
    )
    parser.add_argument("--pool", action="store_true", help="fit one set of paths to all snapshots")
    parser.add_argument(
        "--units", action="store_true", help="each FILE is another array's: estimate each by itself"
    )
    parser.add_argument("--plot", metavar="FIGURE", help="draw delay against angle")
    add_selection(parser, snapshot=None, antenna=None)
    add_hints(parser)


def execute(options: argparse.Namespace) -> None:
    if options.plot:
        require_figure_path(options.plot)
    units = {name: [name] for name in options.files} if options.units else {"": options.files}
    found: dict[str, list[Paths]] = {}
    with Status() as status:
        for unit, names in units.items():
            for piece in pieces_of(carriers_in(names, options), options.pool):
                found[unit] = found.get(unit, []) + find_paths(
                    piece,
                    count=options.count,
                    spacing_m=options.spacing,
                    coherence=options.coherence,
                    method=options.method,
                    pool=options.pool,
                    progress=status.progress,
                )
    everything = [paths for snapshots in found.values() for paths in snapshots]
    if any(paths and paths[0].delay_s is not None and not paths.absolute for paths in everything):
        say("gr_multiband: note: delay zero is not the transmitter's, so only differences count")
    if options.plot:
        save_figure(
            paths_figure(everything, Path(options.files[0]).name.replace("$", r"\$")), options.plot
        )
    if options.json:
        lists = {
            unit: [paths.as_dicts() for paths in snapshots] for unit, snapshots in found.items()
        }
        print(json.dumps(lists if options.units else lists[""], allow_nan=False))
        return
    for unit, snapshots in found.items():
        for index, paths in enumerate(snapshots):
            which = "all snapshots" if options.pool else f"snapshot {index}"
            print(_table(f"{unit} {which}".strip(), paths))


def _table(title: str, paths: Paths) -> str:
    def cell(value: float | None, spread: float | None, unit: float = 1) -> str:
        return (
            f"{'unknown':>20}"
            if value is None or spread is None
            else f"{value * unit:11.2f} ± {spread * unit:6.2f}"
        )

    facts = [f"{len(paths)} path{'s' * (len(paths) != 1)}"]
    if paths.rms_delay_spread_s is not None:
        facts.append(f"rms delay spread {paths.rms_delay_spread_s * 1e9:.1f} ns")
    if paths.range_m is not None:
        facts.append(f"range {paths.range_m:.2f} m")
    lines = [f"{title}: {', '.join(facts)}"]
    lines += [f"{'delay (ns)':>20}{'angle (°)':>20}{'power (dB)':>20}"] * bool(paths)
    for path in paths:
        lines.append(
            cell(path.delay_s, path.delay_std_s, 1e9)
            + cell(path.angle_deg, path.angle_std_deg)
            + cell(path.power_db, path.power_std_db)
        )
    return "\n".join(lines)
