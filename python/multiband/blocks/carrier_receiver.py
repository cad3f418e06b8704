"""Carrier Receiver."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..io.plans import PlanLike, load_plan
from ..phy.estimators import Estimator
from ..phy.suppression import Suppressor
from ..phy.sync import Frames
from ..plan import Carrier, Plan
from . import items
from .base import SAMPLE, Block, Hierarchy
from .channel_estimator import channel_estimator
from .equalizer import equalizer as equalizer_block
from .frame_sync import CarrierStatus, frame_sync
from .sto_ici_suppression import sto_ici_suppression


class carrier_receiver(Hierarchy):
    """One carrier from samples to LS estimates: the part of the chain that runs by its radio.

    With `data`, a second output gives the equalised symbols, for which `estimator` and
    `equalizer` choose the methods. `radio` holds Frame Sync's options.
    """

    def __init__(
        self,
        plan: PlanLike,
        carrier: int = 0,
        *,
        data: bool = False,
        suppression: str = "tracked",
        estimator: str = "dft",
        equalizer: str = "zf",
        **radio: Any,
    ) -> None:
        plan = load_plan(plan)
        own = plan.carrier(carrier)
        outputs = [items.estimate(plan, own)] + ([items.data_symbols(own)] if data else [])
        super().__init__("Carrier Receiver", [SAMPLE] * plan.antennas, outputs)
        if data:
            sync = frame_sync(plan, carrier, data=True, **radio)
            tones = sto_ici_suppression(plan, carrier, data=True, method=suppression)
            symbols = equalizer_block(plan, carrier, method=equalizer)
            self._estimator: Block = channel_estimator(plan, carrier, data=True)
            self.link(sync, tones, self._estimator, (self, 0))
            self.link(
                tones, channel_estimator(plan, carrier, data=True, method=estimator), (symbols, 1)
            )
            self.link(tones, (symbols, 0), (self, 1))
        else:
            self._estimator = sync = _sounder(plan, carrier, suppression, **radio)
            self.link(sync, (self, 0))
        for antenna in range(plan.antennas):
            self.link((self, antenna), (sync, antenna))
        self._status: CarrierStatus = sync._status

    def _feed_aligner_only(self) -> None:
        """Nothing but a Carrier Aligner will read the estimates' tags."""
        self._estimator.batches_tags = True


class _sounder(frame_sync):
    """The three stages in one block, which spares the copies and tags between them."""

    def __init__(self, plan: Plan, carrier: int, suppression: str, **radio: Any) -> None:
        self._suppress = Suppressor(plan.carrier(carrier), False, suppression)
        self._estimate = Estimator(plan.carrier(carrier), False)
        super().__init__(plan, carrier, **radio)

    def _output(self, plan: Plan, carrier: Carrier, data: bool) -> np.dtype:
        return items.estimate(plan, carrier)

    def _items(self, frames: Frames) -> tuple[Array, Array]:
        tones = self._suppress(frames.windows, frames.info, spectra=frames.spectra)
        return self._estimate(tones, frames.info)
