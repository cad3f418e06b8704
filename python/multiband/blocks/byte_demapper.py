"""Byte Demapper."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import warn
from ..io.plans import PlanLike, load_plan
from ..signals.sounding.payload import ChunkCodec, Reassembler
from .runtime import items
from .runtime.base import Block


class byte_demapper(Block):
    """Bytes, in their order, from each carrier's equalised symbols."""

    def __init__(self, plan: PlanLike) -> None:
        plan = load_plan(plan)
        self._codecs = [ChunkCodec(carrier, plan.modulation) for carrier in plan.carriers]
        super().__init__(
            "Byte Demapper", [items.data_symbols(c) for c in plan.carriers], [items.BYTE]
        )
        self._reassembler = Reassembler()

    def process(self, inputs: list[Array]) -> None:
        count = min(len(frames) for frames in inputs)
        for frame in range(count):
            found = [
                codec.decode(rows[frame]) for codec, rows in zip(self._codecs, inputs, strict=True)
            ]
            ready = self._reassembler.push([chunk for chunk in found if chunk is not None])
            self.emit(np.frombuffer(ready, np.uint8))
        self.consume_each(count)

    def finish(self) -> None:
        lost, damaged = self._reassembler.lost, self._reassembler.damaged
        if lost or damaged:
            warn(f"{damaged} chunks of data had bit errors, and {lost} bytes were lost")
