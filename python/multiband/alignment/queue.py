"""One carrier's estimates, while they wait for the other carriers'."""

import numpy as np

from ..core.arrays import Array
from ..core.band import CarrierGrid
from ..core.records import FRAME_INFO


class FrameQueue:
    """What is queued is never overwritten, so views of it stay good."""

    def __init__(self, carrier: CarrierGrid, antennas: int) -> None:
        self._measured, self._first = carrier.measured, 0
        self._h: Array = np.zeros((0, antennas, self._measured.sum()), np.complex64)
        self.info: Array = np.zeros(0, FRAME_INFO)
        self.noise: Array | None = None

    def __len__(self) -> int:
        return len(self.info)

    @property
    def h(self) -> Array:
        """[frame, antenna, measured tone]."""
        return self._h[self._first : self._first + len(self)]

    def push(self, h: Array, info: Array, noise: Array | None) -> None:
        count = len(self) + len(h)
        if self._first + count > len(self._h):
            room = np.empty((2 * count, *self._h.shape[1:]), np.complex64)
            room[: len(self)] = self.h
            self._h, self._first = room, 0
        # NumPy joins plain numbers many times faster than records.
        self.info = np.concatenate([self.info.view(float), info.view(float)]).view(FRAME_INFO)
        if noise is not None:
            self.noise = noise if self.noise is None else np.concatenate([self.noise, noise])
        self.h[-len(h) :] = h if self._measured.all() else np.compress(self._measured, h, axis=2)

    def drop(self, count: int) -> None:
        self.info, self._first = self.info[count:], self._first + count
        self.noise = None if self.noise is None else self.noise[count:]

    def unlocked_ahead(self) -> int:
        """How many frames without a lock head the queue."""
        return int(np.append(self.info["locked"] > 0, True).argmax())
