"""Phase Stitcher."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..flags import Flag, raise_flag
from ..frames import Origin, snapshot_dtype
from ..io.files import PathLike
from ..io.plans import PlanLike, load_plan
from ..io.priors import load_prior
from ..plan import Plan
from ..wideband.layout import Layout
from ..wideband.learning import Given
from ..wideband.model import Model
from ..wideband.priors import Prior
from ..wideband.settings import Settings
from ..wideband.sliding import implied_drifts_s
from ..wideband.stages import choose_offsets
from ..wideband.stream import Run, StreamStitcher
from . import items, supervision, tags
from .base import Block, Values
from .turns import out_of_turn

_BATCH, _BUFFER_BYTES = 128, 6 << 20


class phase_stitcher(Block):
    """Learns the channel's profile, and takes each carrier's unknown offsets out of snapshots.

    The options are those of `multiband.stitch`; `prior` may also be text, as on the command line.
    """

    def __init__(
        self,
        plan: PlanLike,
        *,
        coherence: str = "retuned",
        stitching: str = "joint",
        tones_per_side: int | None = None,
        prior: Prior | PathLike = "learned",
        noise_variance: ArrayLike | None = None,
    ) -> None:
        plan = load_plan(plan)
        self._settings = Settings(
            coherence,
            stitching,
            "kriging",
            tones_per_side or None,
            load_prior(prior),
            noise_variance,
        )
        given = Given.of(self._settings, len(plan))
        self._stitcher = StreamStitcher(Layout.of_plan(plan), given, supervision.warn, out_of_turn)
        outputs = self._outputs(plan)
        super().__init__(
            "Phase Stitcher", [items.snapshot(plan)], outputs, len(outputs), _BUFFER_BYTES
        )
        self._antennas, self._dtype = plan.antennas, snapshot_dtype(len(plan))
        self._prefix_s = max(c.shortest_prefix / c.sample_rate_hz for c in plan.carriers)
        self._plan = plan
        self._model: Model | None = None

    def process(self, inputs: list[Array]) -> None:
        info = self.records_on(0, min(len(inputs[0]), _BATCH), tags.SNAPSHOT, self._dtype)
        info = info[: np.argmax(info["origin"] != info["origin"][0]) or None]
        tones = inputs[0][: len(info)].reshape(len(info), self._antennas, -1)
        self._follow_source(info[0])
        trusted = info["flags"].astype(int) & ~Flag.MISSING_CARRIER.value == 0
        drifts_s = implied_drifts_s(self._plan, info["cfo_hz"])
        for run in self._stitcher.push(tones, info["present"] > 0, trusted, drifts_s):
            own = info[run.rows]
            own["time_s"] += run.shift_s
            if self._stitcher.given.adrift:
                own["origin"] = Origin.ADRIFT
            raise_flag(own, Flag.MISFIT, self._stitcher.contradicted)
            self._give(run, own)
            self._model = run.model
        self.consume(0, len(info))

    def _outputs(self, plan: Plan) -> list[np.dtype]:
        return [items.snapshot(plan)]

    def _give(self, run: Run, info: Array) -> None:
        model = run.model
        offsets, uncertainty = choose_offsets(self._settings, model, run.tones, run.solution, info)
        labels: dict[Any, Values] = {
            tags.SNAPSHOT: info,
            tags.UNCERTAINTY: uncertainty.to_rows(),
        }
        if model is not self._model:
            labels[tags.MODEL] = [tags.from_arrays(model.to_arrays())]
        self.emit(model.layout.corrected(run.tones, offsets), labels)

    def _follow_source(self, first: Array) -> None:
        given = self._stitcher.given
        if first["origin"] != Origin.GRID:
            given = replace(given, origin_reach_s=self._prefix_s)
        # Smoothing has removed what the noise level is learned from.
        if first["smoothed"] and given.noise is None:
            noise = first["noise_variance"]
            given = replace(given, noise=np.where(first["present"] > 0, noise, noise.max()))
        self._stitcher.given = given
        if first["origin"] == Origin.ADRIFT:
            self._stitcher.set_adrift()

    def finish(self) -> None:
        if not self.flowgraph_failed:
            self._stitcher.finish()
