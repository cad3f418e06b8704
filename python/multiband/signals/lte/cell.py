"""What describes a cell, and when its symbols come (TS 36.211 §4 and §6.12)."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import MultibandError, require_choice, require_integer, require_number

SPACING_HZ = 15e3
FRAME_S, SLOTS = 10e-3, 20
SLOT_S = FRAME_S / SLOTS
RASTER_HZ = 100e3  # every cell's centre is a multiple of this (TS 36.101 §5.7.2)
CELL_IDS = 504
WIDTHS = (6, 15, 25, 50, 75, 100)  # in resource blocks of 12 tones
DUPLEX_MODES = ("fdd", "tdd")
# The frequency offset that is searched by default, as a share of the centre frequency.
MOST_CRYSTAL_ERROR = 150e-6

_UNIT_S = 1 / (2048 * SPACING_HZ)


@dataclass(frozen=True)
class Cell:
    """What is None could not be found out."""

    center_hz: float
    cell_id: int
    resource_blocks: int | None = None
    duplex: str | None = None
    extended_prefix: bool = False
    ports: int | None = None

    def __post_init__(self) -> None:
        require_number("the cell's centre frequency", self.center_hz, 0, 1e12)
        cell_id = require_integer("the cell id", self.cell_id, 0, CELL_IDS - 1)
        object.__setattr__(self, "cell_id", cell_id)
        if self.resource_blocks not in (None, *WIDTHS):
            raise MultibandError(
                f"a cell has 6, 15, 25, 50, 75 or 100 resource blocks, not {self.resource_blocks}"
            )
        if self.duplex is not None:
            require_choice("the duplex mode", self.duplex, DUPLEX_MODES)

    @property
    def edge_tone(self) -> int:
        """Tones run from minus this to this, without 0. Of the widest cell, if that is unknown."""
        return 6 * int(self.resource_blocks or WIDTHS[-1])

    def __str__(self) -> str:
        return f"cell {self.cell_id} at {self.center_hz / 1e6:.9g} MHz"


def prefix_s(extended: bool) -> float:
    """The shortest cyclic prefix."""
    return (512 if extended else 144) * _UNIT_S


def body_starts_s(extended: bool) -> Array:
    """When each symbol of a slot begins, after its prefix."""
    prefixes = np.array([512] * 6 if extended else [160] + [144] * 6)
    return np.asarray((np.cumsum(prefixes) + 2048 * np.arange(len(prefixes))) * _UNIT_S)


def tone_of(subcarrier: Array) -> Array:
    """From a subcarrier's place, counted from the first above the centre, which has none."""
    return np.asarray(subcarrier + (subcarrier >= 0))
