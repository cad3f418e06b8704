"""Which of a cell's tones each radio measures, and where radios are tuned to cover it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.band import MAX_ANTENNAS, MAX_CARRIERS, Band, CarrierGrid
from ...core.coherence import Coherence
from ...core.errors import MultibandError, require_integer, require_number, warn
from .cell import FRAME_S, MOST_CRYSTAL_ERROR, SPACING_HZ, Cell, prefix_s
from .pilots import Pilots

DONGLE_RATE_HZ = 2.4e6
# The share of its sample rate over which a radio's filter is taken to be flat.
FLAT_SHARE = 0.8
# A lone radio is stitched to nothing, so it takes a whole cell even down its filter's slopes.
_LONE_SHARE = 0.96
# Neighbours share this much of a radio's band. Measured cells stitch far worse across a gap.
_OVERLAP = 0.2
# Four resource blocks give each comb eight pilots.
LEAST_TONES = 48


@dataclass(frozen=True)
class Tuning:
    """One radio, or one hop. The cell appears `cfo_hz` above its true frequency."""

    center_hz: float
    rate_hz: float
    cfo_hz: float = 0.0
    bandwidth_hz: float | None = None  # of the radio's filter, if that is set narrower

    @property
    def flat_hz(self) -> float:
        return FLAT_SHARE * min(self.rate_hz, self.bandwidth_hz or math.inf)

    def span(self, cell: Cell, width_hz: float | None = None) -> tuple[int, int]:
        """The first and last of the cell's tones in so wide a band, or in the flat one."""
        middle = (self.center_hz - cell.center_hz - self.cfo_hz) / SPACING_HZ
        reach = (width_hz or self.flat_hz) / SPACING_HZ / 2
        return (
            max(math.ceil(middle - reach), -cell.edge_tone),
            min(math.floor(middle + reach), cell.edge_tone),
        )

    def hears(self, cell: Cell) -> bool:
        low, high = self.span(cell)
        return high - low >= LEAST_TONES


@dataclass(frozen=True)
class CellCarrier(CarrierGrid):
    """The cell's tones from `span[0]` to `span[1]`, as one radio measures them on one port."""

    cell: Cell
    port: int
    tuning: Tuning
    span: tuple[int, int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "spacing_hz", SPACING_HZ)
        object.__setattr__(self, "used_tones", self.span[1] - self.span[0] + 1)
        object.__setattr__(self, "center_hz", self.cell.center_hz + self.center_tone * SPACING_HZ)

    @property
    def center_tone(self) -> int:
        return self.span[0] + self.used_tones // 2

    @property
    def sample_rate_hz(self) -> float:
        return self.tuning.rate_hz

    @property
    def prefix_s(self) -> float:
        return prefix_s(self.cell.extended_prefix)

    def pilots_of(self, port: int) -> Pilots:
        return Pilots(self.cell, port, *self.span)

    @cached_property
    def pilots(self) -> Pilots:
        return self.pilots_of(self.port)

    @cached_property
    def measured(self) -> Array:
        return np.isin(self.tones, self.pilots.tones)


class CellPlan(Band):
    """One carrier for each tuning. A snapshot is one of the cell's frames."""

    carriers: tuple[CellCarrier, ...]
    foreign_clock = True

    def __init__(
        self,
        cell: Cell,
        tunings: Sequence[Tuning],
        port: int = 0,
        antennas: int = 1,
        antenna_spacing_m: float | None = None,
    ) -> None:
        require_integer("the number of radios or hops", len(tunings), 1, MAX_CARRIERS)
        self.cell, self.port = cell, require_integer("the port", port, 0, 3)
        if self.port >= (cell.ports or 4):
            raise MultibandError(f"{cell} has no port {port}: its last is {(cell.ports or 4) - 1}")
        self.antennas = require_integer("antennas", antennas, 1, MAX_ANTENNAS)
        self.antenna_spacing_m = antenna_spacing_m and require_number(
            "antenna_spacing_m", antenna_spacing_m, 1e-6, 1e3
        )
        spans = [tuning.span(cell) for tuning in tunings]
        whole, lone = (-cell.edge_tone, cell.edge_tone), tunings[0]
        lone_hz = lone.flat_hz * _LONE_SHARE / FLAT_SHARE
        if len(tunings) == 1 and cell.resource_blocks and lone.span(cell, lone_hz) == whole:
            spans = [whole]
        for tuning in tunings:
            if not tuning.hears(cell):
                raise MultibandError(
                    f"{tuning.rate_hz / 1e6:.9g} MS/s about {tuning.center_hz / 1e6:.9g} MHz "
                    f"holds less than {LEAST_TONES * SPACING_HZ / 1e3:g} kHz of {cell}"
                )
        self.carriers = tuple(
            CellCarrier(cell, self.port, *each) for each in zip(tunings, spans, strict=True)
        )

    def warn_of_gaps(self, coherence: str) -> None:
        spans = np.array(sorted(carrier.span for carrier in self.carriers))
        widest = (spans[1:, 0] - np.maximum.accumulate(spans[:-1, 1])).max(initial=0)
        if widest > 3 and Coherence.of(coherence).own_clocks:
            warn(
                f"the radios leave gaps of up to {widest * SPACING_HZ / 1e3:.0f} kHz, across which "
                "a still channel cannot be joined, and is flagged: tune them to overlap"
            )

    @property
    def frame_s(self) -> float:
        return FRAME_S

    @property
    def tunings_hz(self) -> list[float]:
        return [carrier.tuning.center_hz for carrier in self.carriers]


def _wanted_hz(cell: Cell) -> float:
    """The cell's width, and room on each side for a crystal to shift it."""
    return (2 * cell.edge_tone + 1) * SPACING_HZ + 2 * MOST_CRYSTAL_ERROR * cell.center_hz


def side_by_side(cell: Cell, flat_hz: Sequence[float]) -> list[float]:
    """Centres for radios of these widths, ascending. They overlap, about the cell's middle."""
    widths = np.array(flat_hz)
    steps = (widths[1:] + widths[:-1]) / 2 - _OVERLAP * np.minimum(widths[1:], widths[:-1])
    ends_hz = (widths[0] + widths[-1]) / 2
    steps *= np.clip((_wanted_hz(cell) - ends_hz) / max(steps.sum(), 1), 0, 1)
    places = np.append(0, np.cumsum(steps))
    places -= np.clip((places[-1] + (widths[-1] - widths[0]) / 2) / 2, 0, places[-1])
    return [cell.center_hz + round(place, -3) for place in places.tolist()]


def hops(cell: Cell, flat_hz: float) -> list[float]:
    """The fewest centres at which one radio covers the whole cell."""
    count = 1 + max(math.ceil((_wanted_hz(cell) - flat_hz) / (flat_hz * (1 - _OVERLAP))), 0)
    require_integer("the number of hops", count, 1, MAX_CARRIERS)
    return side_by_side(cell, [flat_hz] * count)


def cell_plan(
    center_hz: float,
    cell_id: int,
    resource_blocks: int,
    *,
    rate_hz: float = DONGLE_RATE_HZ,
    radios: int = 0,
    tunings_hz: Sequence[float] = (),
    crystal_ppm: float | Sequence[float] = 0.0,
    duplex: str = "fdd",
    extended_prefix: bool = False,
    port: int = 0,
    antennas: int = 1,
    antenna_spacing_m: float | None = None,
) -> CellPlan:
    """A plan for sounding with an LTE cell, which `gr_multiband cells` describes.

    It has one carrier for each of `tunings_hz`, at `rate_hz`. Without those, so many `radios` are
    set side by side, and with neither, there are enough hops to cover the cell. The plan's
    `tunings_hz` says where. `crystal_ppm` is how fast each radio's clock runs. It keeps the
    tones within the flat part of the band, and is needed beyond about 40 ppm.
    """
    cell = Cell(center_hz, cell_id, resource_blocks, duplex, bool(extended_prefix))
    flat_hz = FLAT_SHARE * require_number("the sample rate", rate_hz, 1e6, 1e10)
    if not len(tunings_hz):
        count = require_integer("the number of radios", radios, 0, MAX_CARRIERS)
        tunings_hz = side_by_side(cell, [flat_hz] * count) if count else hops(cell, flat_hz)
    errors = np.ravel(np.asarray(crystal_ppm, object)).tolist()
    if len(errors) not in (1, len(tunings_hz)):
        raise MultibandError(f"there are {len(errors)} crystals for {len(tunings_hz)} tunings")
    tunings = [
        Tuning(
            require_number("a tuning", tuned_hz, 0),
            rate_hz,
            -1e-6 * tuned_hz * require_number("crystal_ppm", ppm, -1000, 1000),
        )
        for tuned_hz, ppm in zip(tunings_hz, errors * len(tunings_hz), strict=False)
    ]
    return CellPlan(cell, tunings, port, antennas, antenna_spacing_m)
