"""Frame Sync."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import require_number
from ..flags import Flag
from ..frames import Frame
from ..io.plans import PlanLike, load_plan
from ..phy.front_end import FrontEnd
from ..phy.sync import Frames, Synchroniser
from ..plan import Carrier, Plan
from . import items, supervision, tags
from .base import SAMPLE, Block
from .turns import others_wait

_CHUNK_FRAMES, _MOST_SAMPLES = 68, 1 << 20
_LONGEST_REST_S = 0.02
_MIRRORED_FRAMES = 3


@dataclass
class CarrierStatus:
    latest: Frame | None = None
    frames: int = 0
    locked: int = 0
    clipped: int = 0
    mirrored: bool = False

    def note(self, info: Array) -> None:
        self.latest = Frame(*info[-1].tolist())
        self.frames += len(info)
        self.locked += int(info["locked"].sum())
        self.clipped += int(np.count_nonzero(info["flags"].astype(int) & Flag.CLIPPED.value))


class frame_sync(Block):
    """Finds and follows one carrier's frames in samples that start anywhere.

    There is one input for each antenna. An item holds the FFT windows of the pilot symbols or,
    with `data`, of all symbols. `rate_hz` and `center_hz` are the radio's, if not the carrier's.
    `max_cfo_hz` defaults to ten subcarriers. Samples that reach `full_scale` flag their frame.
    Behind a Hopper, set `bursts`.
    """

    def __init__(
        self,
        plan: PlanLike,
        carrier: int = 0,
        *,
        data: bool = False,
        rate_hz: float | None = None,
        center_hz: float | None = None,
        max_cfo_hz: float | None = None,
        full_scale: float | None = None,
        bursts: bool = False,
    ) -> None:
        plan = load_plan(plan)
        own = plan.carrier(carrier)
        if max_cfo_hz is not None:
            require_number("the largest CFO in hertz", max_cfo_hz, 0)
        self._sync = Synchroniser(own, plan.antennas, data, max_cfo_hz, full_scale or None, bursts)
        self._front_end = FrontEnd(own, self._sync, rate_hz, center_hz)
        outputs = [self._output(plan, own, data)]
        super().__init__(f"Frame Sync {carrier}", [SAMPLE] * plan.antennas, outputs)
        # GNU Radio sizes the input's buffer by this rate, and small buffers are slow.
        chunk = _CHUNK_FRAMES * round(plan.frame_s * self._front_end.rate_hz)
        chunk = min(chunk, _MOST_SAMPLES // max(plan.antennas // 2, 1))
        self.set_relative_rate(1, chunk)
        self._chunk, self._looks_again = chunk, False
        self._worth_s = min(chunk / 4 / self._front_end.rate_hz, _LONGEST_REST_S)
        self._index, self._status = carrier, CarrierStatus()

    def _output(self, plan: Plan, carrier: Carrier, data: bool) -> np.dtype:
        return items.windows(plan, carrier, data)

    def _items(self, frames: Frames) -> tuple[Array, Array]:
        return frames.windows, frames.info

    def process(self, inputs: list[Array]) -> None:
        count = min(map(len, inputs))
        # The input is as it was before this turn came. A second look gets a fuller, cheaper batch.
        self._looks_again = not self._looks_again and others_wait() and count < 1.8 * self._chunk
        if self._looks_again:
            return
        count = self._front_end.worth_taking(count)
        for notice, part in tags.split_at(count, self.notices_on(count)):
            if notice:
                self._front_end.announce(notice.time, notice.rate_hz)
            for frames in self._front_end.push([samples[part] for samples in inputs]):
                self._status.note(frames.info)
                values, info = self._items(frames)
                self.emit(values, {tags.FRAME: info})
        self._check_mirror()
        self.consume_each(count)
        # Taking a live radio's samples as they trickle in would fill a core with overhead.
        if count < self._worth_s * self._front_end.rate_hz:
            self.rest(self._worth_s)

    def _check_mirror(self) -> None:
        if self._sync.mirrored >= _MIRRORED_FRAMES and not self._status.mirrored:
            self._status.mirrored = True
            supervision.warn(f"carrier {self._index}'s samples are conjugated: I and Q are swapped")
