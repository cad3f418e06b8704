"""Byte Mapper."""

import time

import numpy as np

from ..core.arrays import Array
from ..io.plans import PlanLike, load_plan
from ..signals.sounding.payload import Chunk, ChunkCodec
from ..signals.sounding.reassembly import Reassembler
from .runtime import items
from .runtime.base import Block

_LEAD_IN_FRAMES = 6
# A Python block is not told that its input has ended, so a pause this long sends what is held.
_PAUSE_S = 0.1


class byte_mapper(Block):
    """Spreads bytes over all carriers: one item of data symbols for each frame of each.

    Empty frames go first, for the receiver to lock on, and follow a pause in the input.
    """

    def __init__(self, plan: PlanLike) -> None:
        plan = load_plan(plan)
        self._codecs = [ChunkCodec(carrier, plan.modulation) for carrier in plan.carriers]
        super().__init__(
            "Byte Mapper", [items.BYTE], [items.data_symbols(c) for c in plan.carriers]
        )
        self._capacity = sum(codec.capacity for codec in self._codecs)
        self._held, self._offset = b"", 0
        self._heard_at: float | None = None  # None once a pause has been dealt with
        self._idle(_LEAD_IN_FRAMES)

    def needs(self, inputs: int) -> list[int]:
        return [int(self._heard_at is None)]

    def process(self, inputs: list[Array]) -> None:
        fresh = inputs[0][: 8 * self._capacity]
        self._held += fresh.tobytes()
        self.consume(0, len(fresh))
        while len(self._held) >= self._capacity:
            self._send()
        if len(fresh):
            self._heard_at = time.monotonic()
        elif self._heard_at is not None and time.monotonic() - self._heard_at > _PAUSE_S:
            self._send()
            self._idle(Reassembler.PATIENCE + 2)
            self._heard_at = None
        else:
            self.rest()

    def _send(self) -> None:
        for port, codec in enumerate(self._codecs):
            data, self._held = self._held[: codec.capacity], self._held[codec.capacity :]
            self.emit(codec.encode(Chunk(self._offset, data))[np.newaxis], port=port)
            self._offset += len(data)

    def _idle(self, frames: int) -> None:
        for _ in range(frames):
            self._send()
