"""Channel Estimator."""

from ..core.arrays import Array
from ..core.records import FRAME_INFO
from ..io.plans import PlanLike, load_plan
from ..stitching.one_carrier import estimator
from .runtime import items, tags
from .runtime.base import Block


class channel_estimator(Block):
    """One carrier's response [antenna, used tone] for each frame, by `ls`, `dft` or `mmse`."""

    def __init__(
        self, plan: PlanLike, carrier: int = 0, *, data: bool = False, method: str = "ls"
    ) -> None:
        plan = load_plan(plan)
        own = plan.carrier(carrier)
        self._estimate = estimator(own, data, method)
        self._shape = (plan.antennas, -1, own.used_tones)
        inputs, outputs = [items.received_grid(plan, own, data)], [items.estimate(plan, own)]
        super().__init__(f"Channel Estimator {carrier}", inputs, outputs, optional_outputs=1)

    def process(self, inputs: list[Array]) -> None:
        count = len(inputs[0])
        info = self.records_on(0, count, tags.FRAME, FRAME_INFO)
        h, info, noise = self._estimate(inputs[0].reshape(count, *self._shape), info)
        self.emit(h, tags.labels(tags.FRAME, info, noise))
        self.consume(0, count)
