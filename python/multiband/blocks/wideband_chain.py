"""The stages across carriers, as one part for the Receiver and the commands' flowgraphs."""

from collections.abc import Sequence

from ..io.files import PathLike
from ..plan import Plan
from ..wideband.settings import Settings
from . import items
from .base import Hierarchy
from .carrier_aligner import carrier_aligner
from .gap_interpolator import gap_interpolator
from .phase_stitcher import phase_stitcher


class WidebandChain(Hierarchy):
    """From each carrier's estimates to the wideband response and its variance."""

    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        timeout_s: float = 0.0,
        calibration: PathLike | None = None,
        lags_s: Sequence[float] = (),
    ) -> None:
        inputs = [items.estimate(plan, carrier) for carrier in plan.carriers]
        super().__init__("Wideband Chain", inputs, [items.response(plan), items.variance(plan)])
        aligner = carrier_aligner(
            plan,
            coherence=settings.coherence,
            timeout_s=timeout_s,
            calibration=calibration,
            lags_s=lags_s,
        )
        self.stitcher = phase_stitcher(
            plan,
            coherence=settings.coherence,
            stitching=settings.stitching,
            tones_per_side=settings.tones_per_side,
            prior=settings.prior,
            noise_variance=settings.noise_variance,
        )
        interpolator = gap_interpolator(
            plan,
            interpolation=settings.interpolation,
            tones_per_side=settings.tones_per_side,
            prior=settings.prior,
        )
        for k in range(len(plan)):
            self.link((self, k), (aligner, k))
        self.link(aligner, self.stitcher, interpolator, (self, 0))
        self.link((interpolator, 1), (self, 1))
