"""The Cell Receiver block."""

from collections.abc import Sequence

from ..core.errors import MultibandError
from ..signals.lte.plan import CellPlan
from .receiver import receiver


class cell_receiver(receiver):
    """The whole chain for an LTE cell, from each radio's samples to one response every 10 ms.

    `plan` is a `cell_plan`, and input k × antennas + a takes antenna a at its tuning k. The
    outputs are the wideband response and its variance. `max_cfo_hz` defaults to 150 ppm. Live
    radios need a `timeout_s`, and behind a Hopper, `lags_s` are its `hop_lags`.
    """

    def __init__(
        self,
        plan: CellPlan,
        *,
        coherence: str = "free",
        timeout_s: float = 0.0,
        lags_s: Sequence[float] = (),
        max_cfo_hz: float | None = None,
        full_scale: float | None = None,
    ) -> None:
        if not isinstance(plan, CellPlan):
            raise MultibandError("the Cell Receiver needs a Cell Plan, from multiband.cell_plan")
        super().__init__(
            plan,
            coherence=coherence,
            timeout_s=timeout_s,
            lags_s=lags_s,
            max_cfo_hz=max_cfo_hz,
            full_scale=full_scale,
        )
