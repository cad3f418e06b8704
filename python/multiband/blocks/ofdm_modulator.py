"""OFDM Modulator."""

from ..core.arrays import Array
from ..io.plans import PlanLike, load_plan
from ..signals.sounding.ofdm import modulate
from .runtime import items
from .runtime.base import SAMPLE, Block


class ofdm_modulator(Block):
    """Samples from frames [symbol, used tone]. The in-tree prefixer works symbol by symbol."""

    def __init__(self, plan: PlanLike, carrier: int = 0) -> None:
        self._carrier = load_plan(plan).carrier(carrier)
        super().__init__("OFDM Modulator", [items.sent_grid(self._carrier)], [SAMPLE])

    def process(self, inputs: list[Array]) -> None:
        grid = inputs[0].reshape(-1, *self._carrier.data_mask.shape)
        self.emit(modulate(self._carrier, grid).ravel())
        self.consume(0, len(grid))
