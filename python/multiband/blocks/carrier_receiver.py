"""Carrier Receiver."""

from typing import Any

from ..io.plans import PlanLike, load_plan
from . import items
from .base import SAMPLE, Hierarchy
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
        sync = frame_sync(plan, carrier, data=data, **radio)
        self._status: CarrierStatus = sync._status
        tones = sto_ici_suppression(plan, carrier, data=data, method=suppression)
        for antenna in range(plan.antennas):
            self.link((self, antenna), (sync, antenna))
        self.link(sync, tones, channel_estimator(plan, carrier, data=data), (self, 0))
        if data:
            symbols = equalizer_block(plan, carrier, method=equalizer)
            self.link(tones, (symbols, 0), (self, 1))
            self.link(
                tones, channel_estimator(plan, carrier, data=True, method=estimator), (symbols, 1)
            )
