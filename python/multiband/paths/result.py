"""The paths of one snapshot, and what follows from them."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..core.arrays import SPEED_OF_LIGHT
from ..kriging.priors import DelayProfile


@dataclass(frozen=True)
class Path:
    """The delay is at the first antenna. What cannot be known is None."""

    delay_s: float | None
    angle_deg: float | None
    power_db: float
    delay_std_s: float | None
    angle_std_deg: float | None
    power_std_db: float


@dataclass(frozen=True)
class Paths:
    """A sequence of `Path`, in order of delay, or else of angle.

    `absolute` is False where delay zero is known not to be the transmitter's.
    """

    paths: tuple[Path, ...]
    absolute: bool = True

    def __len__(self) -> int:
        return len(self.paths)

    def __iter__(self) -> Iterator[Path]:
        return iter(self.paths)

    def __getitem__(self, index: int) -> Path:
        return self.paths[index]

    @property
    def time_of_arrival_s(self) -> float | None:
        """The delay of the first path within 20 dB of the strongest.

        Unresolved clusters can leave weaker, false paths ahead of them.
        """
        if not (self.paths and self.absolute):
            return None
        weakest_db = max(path.power_db for path in self.paths) - 20
        return next(path.delay_s for path in self.paths if path.power_db >= weakest_db)

    @property
    def range_m(self) -> float | None:
        """The first path's length, cables and radios included."""
        return None if self.time_of_arrival_s is None else self.time_of_arrival_s * SPEED_OF_LIGHT

    @property
    def rms_delay_spread_s(self) -> float | None:
        if not self.paths or self.paths[0].delay_s is None:
            return None
        delay_s, power_db = np.array([(path.delay_s, path.power_db) for path in self.paths]).T
        return DelayProfile(delay_s, 10 ** (power_db / 10)).rms_delay_spread_s

    def as_dicts(self) -> list[dict[str, Any]]:
        return [asdict(path) for path in self.paths]
