"""Equalizer."""

from ..core.arrays import Array
from ..core.records import FRAME_INFO
from ..io.plans import PlanLike, load_plan
from ..signals.sounding.equalizer import Equalizer
from .runtime import items, tags
from .runtime.base import Block


class equalizer(Block):
    """A frame's data symbols, by `zf` or `mmse`, from its tones and its channel estimate."""

    def __init__(self, plan: PlanLike, carrier: int = 0, *, method: str = "zf") -> None:
        plan = load_plan(plan)
        own = plan.carrier(carrier)
        self._equalize = Equalizer(own, plan.modulation, method)
        self._shape = (plan.antennas, *own.data_mask.shape)
        inputs = [items.received_grid(plan, own, True), items.estimate(plan, own)]
        super().__init__(f"Equalizer {carrier}", inputs, [items.data_symbols(own)])

    def process(self, inputs: list[Array]) -> None:
        count = min(len(frames) for frames in inputs)
        info = self.records_on(1, count, tags.FRAME, FRAME_INFO)
        tones = inputs[0][:count].reshape(count, *self._shape)
        h = inputs[1][:count].reshape(count, self._shape[0], -1)
        self.emit(self._equalize(tones, h, info["noise_variance"]), {tags.FRAME: info})
        self.consume_each(count)
