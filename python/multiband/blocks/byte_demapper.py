"""Byte Demapper."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import warn
from ..io.plans import PlanLike, load_plan
from ..signals.sounding.payload import ChunkCodec
from ..signals.sounding.reassembly import Reassembler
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
        self._reassembler = Reassembler(len(plan))

    def needs(self, inputs: int) -> list[int]:
        return [int(k in self._reassembler.awaited) for k in range(inputs)]

    def process(self, inputs: list[Array]) -> None:
        taken = [0] * len(inputs)
        while all(taken[k] < len(inputs[k]) for k in self._reassembler.awaited):
            chunks = []
            for k in self._reassembler.awaited:
                chunks.append(self._codecs[k].decode(inputs[k][taken[k]]))
                taken[k] += 1
            self.emit(np.frombuffer(self._reassembler.push(chunks), np.uint8))
        for k, count in enumerate(taken):
            self.consume(k, count)

    def finish(self) -> None:
        lost, damaged = self._reassembler.lost, self._reassembler.damaged
        if lost or damaged:
            warn(f"{damaged} chunks of data had bit errors, and {lost} bytes were lost")
