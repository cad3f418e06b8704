"""STO/ICI Suppression."""

from ..core.arrays import Array
from ..core.records import FRAME_INFO
from ..io.plans import PlanLike, load_plan
from ..signals.sounding.suppression import Suppressor
from .runtime import items, tags
from .runtime.base import Block


class sto_ici_suppression(Block):
    """Tones from FFT windows, without the carrier's timing and frequency errors.

    `method` is `tracked`, Kumar and Bhargavi's `published`, `banded` (with `band_width`
    diagonals a side) or `none`.
    """

    def __init__(
        self,
        plan: PlanLike,
        carrier: int = 0,
        *,
        data: bool = False,
        method: str = "tracked",
        band_width: int = 10,
    ) -> None:
        plan = load_plan(plan)
        own = plan.carrier(carrier)
        self._suppress = Suppressor(own, data, method, band_width)
        self._shape = (plan.antennas, -1, own.fft_size)
        inputs, outputs = [items.windows(plan, own, data)], [items.received_grid(plan, own, data)]
        super().__init__(f"STO/ICI Suppression {carrier}", inputs, outputs)

    def process(self, inputs: list[Array]) -> None:
        count = len(inputs[0])
        found = self.tags_on(0, count, tags.FRAME)
        windows = inputs[0].reshape(count, *self._shape)
        tones = self._suppress(windows, tags.records_of(found, FRAME_INFO))
        self.emit(tones, {tags.FRAME: [tag.value for tag in found]})
        self.consume(0, count)
