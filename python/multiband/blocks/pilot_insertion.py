"""CAZAC Pilot Insertion."""

from ..core.arrays import Array
from ..io.plans import PlanLike, load_plan
from ..signals.sounding.pilots import filler, insert_pilots
from .runtime import items
from .runtime.base import Block


class pilot_insertion(Block):
    """Frames [symbol, used tone] with the plan's pilots.

    With `data`, each input item holds a frame's data symbols. Without, the block is a source,
    and fixed QPSK takes their place.
    """

    def __init__(self, plan: PlanLike, carrier: int = 0, *, data: bool = False) -> None:
        self._carrier = own = load_plan(plan).carrier(carrier)
        inputs = [items.data_symbols(own)] if data else []
        super().__init__("CAZAC Pilot Insertion", inputs, [items.sent_grid(own)])
        self._sounding = insert_pilots(own, filler(own)[None])

    def process(self, inputs: list[Array]) -> None:
        if inputs:
            self.emit(insert_pilots(self._carrier, inputs[0]))
            self.consume(0, len(inputs[0]))
        else:
            self.emit(self._sounding)
