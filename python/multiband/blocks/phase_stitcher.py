"""Phase Stitcher."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..alignment.snapshots import Snapshots
from ..core.arrays import Array
from ..core.band import Band
from ..core.errors import warn
from ..core.records import snapshot_dtype
from ..io.files import PathLike
from ..io.plans import BandLike, load_band
from ..io.priors import load_prior
from ..kriging.model import Model
from ..kriging.priors import Prior
from ..signals.registry import ghost_delays_s
from ..stitching.driver import SolvedRun
from ..stitching.estimate import choose_offsets
from ..stitching.settings import Settings
from ..stitching.streams import SnapshotStitcher
from .runtime import items, tags
from .runtime.base import Block, Values
from .runtime.fair_lock import out_of_turn, turn

_BATCH, _BUFFER_BYTES = 128, 6 << 20


class phase_stitcher(Block):
    """Learns the channel's profile, and takes each carrier's unknown offsets out of snapshots.

    The options are those of `multiband.stitch`; `prior` may also be text, as on the command line.
    """

    def __init__(
        self,
        plan: BandLike,
        *,
        coherence: str = "auto",
        stitching: str = "joint",
        tones_per_side: int | None = None,
        prior: Prior | PathLike = "learned",
        noise_variance: ArrayLike | None = None,
    ) -> None:
        methods = (coherence, stitching, "kriging", tones_per_side or None)
        settings = Settings(*methods, load_prior(prior), noise_variance)
        self._set_up(load_band(plan), settings)

    def _set_up(self, plan: Band, settings: Settings) -> None:
        self._settings = settings
        self._stitcher = SnapshotStitcher(
            plan, self._settings, warn, out_of_turn, ghost_delays_s(plan)
        )
        outputs = self._outputs(plan)
        super().__init__(
            "Phase Stitcher", [items.snapshot(plan)], outputs, len(outputs), _BUFFER_BYTES
        )
        self._antennas, self._dtype = plan.antennas, snapshot_dtype(len(plan))
        self._model: Model | None = None

    def process(self, inputs: list[Array]) -> None:
        info = self.records_on(0, min(len(inputs[0]), _BATCH), tags.SNAPSHOT, self._dtype)
        tones = inputs[0][: len(info)].reshape(len(info), self._antennas, -1)
        for run, own in self._stitcher.push(Snapshots(tones, info, self.noise_on(0, len(info)))):
            self._give(run, own)
            self._model = run.model
        self.consume(0, len(info))

    def _outputs(self, plan: Band) -> list[np.dtype]:
        return [items.snapshot(plan)]

    def _give(self, run: SolvedRun, info: Array) -> None:
        model = run.model
        offsets, uncertainty = choose_offsets(self._settings, run, info)
        labels: dict[Any, Values] = {
            tags.SNAPSHOT: info,
            tags.UNCERTAINTY: uncertainty.to_rows(),
        }
        if model is not self._model:
            labels[tags.MODEL] = [tags.from_arrays(model.to_arrays())]
        self.emit(model.layout.corrected(run.tones, offsets), labels)

    def finish(self) -> None:
        if not self.flowgraph_failed:
            with turn():
                self._stitcher.driver.finish()
