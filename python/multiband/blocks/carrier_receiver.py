"""Carrier Receiver."""

from typing import Any

from ..carrier.front_end import Radio
from ..core.band import Band
from ..core.plan import Plan
from ..core.records import Estimates
from ..io.plans import BandLike, load_band, load_plan
from ..signals.registry import front_end
from .channel_estimator import channel_estimator
from .equalizer import equalizer as equalizer_block
from .frame_sync import frame_sync
from .runtime import items, tags
from .runtime.base import SAMPLE, Block, Hierarchy
from .runtime.sample_reader import CarrierStatus, SampleReader
from .sto_ici_suppression import sto_ici_suppression


class carrier_receiver(Hierarchy):
    """One carrier from samples to LS estimates: the part of the chain that runs by its radio.

    With `data`, a second output gives the equalised symbols, for which `estimator` and
    `equalizer` choose the methods. `radio` holds Frame Sync's options.
    """

    def __init__(
        self,
        plan: BandLike,
        carrier: int = 0,
        *,
        data: bool = False,
        suppression: str = "tracked",
        estimator: str = "dft",
        equalizer: str = "zf",
        **radio: Any,
    ) -> None:
        plan = load_plan(plan) if data else load_band(plan)
        own: Any = plan.carrier(carrier)
        outputs = [items.estimate(plan, own)] + ([items.data_symbols(own)] if data else [])
        super().__init__("Carrier Receiver", [SAMPLE] * plan.antennas, outputs)
        sync: SampleReader
        if data and isinstance(plan, Plan):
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
            options = {"suppression": suppression} if isinstance(plan, Plan) else {}
            self._estimator = sync = _estimating(plan, carrier, Radio(**radio), **options)
            self.link(sync, (self, 0))
        for antenna in range(plan.antennas):
            self.link((self, antenna), (sync, antenna))
        self._status: CarrierStatus = sync._status

    def _feed_aligner_only(self) -> None:
        """Nothing but a Carrier Aligner will read the estimates' tags."""
        self._estimator.batches_tags = True


class _estimating(SampleReader):
    """All of a signal's stages in one block, which spares the copies and tags between them."""

    def __init__(self, plan: Band, carrier: int, radio: Radio, **options: Any) -> None:
        reader = front_end(plan, carrier, radio, **options)
        super().__init__(
            plan, carrier, reader, items.estimate(plan, plan.carriers[carrier]), radio.bursts
        )

    def _give(self, frames: Estimates) -> None:
        self.emit(frames.h, tags.labels(tags.FRAME, frames.info, frames.noise))
