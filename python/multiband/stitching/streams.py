"""Stitching what the aligner gives, with what its records say about time and noise."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..alignment.snapshots import Snapshots
from ..core.arrays import Array
from ..core.band import Band
from ..core.coherence import COHERENT, FREE
from ..core.flags import Flag, raise_flag
from ..core.records import Origin, own_oscillators
from ..kriging.layout import Layout
from ..learning.diagnosis import finding
from ..learning.draws import FEW_FADES
from ..signals.registry import ghost_delays_s
from .clock_drift import implied_drifts_s
from .driver import STREAM_WEAKEST, Driver, SolvedRun
from .settings import Settings
from .steady_radios import SteadyRadios


class SnapshotStitcher:
    def __init__(
        self,
        band: Band,
        settings: Settings,
        warn: Callable[[str], None],
        slow_step: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self._band, self._warn = band, warn
        self._heard: Array = np.zeros(len(band), bool)
        assumed = replace(
            settings.assumptions(len(band)), weakest=STREAM_WEAKEST, ghosts_s=ghost_delays_s(band)
        )
        assumed = replace(assumed, self_timed=band.foreign_clock)
        # A lone carrier has no offsets, and its tracker keeps a steadier origin than a fit would.
        self._lone = band.foreign_clock and len(band) == 1
        assumed = replace(assumed, coherence=COHERENT) if self._lone else assumed
        layout = Layout.of_plan(band)
        self.driver = Driver(layout, assumed, warn, slow_step)
        widths_hz = np.array([gap.stop - gap.start for gap in layout.gaps]) * layout.grid_step_hz
        self._wide_gaps = widths_hz > layout.width_hz.min() / 4
        self._radios = SteadyRadios(layout) if len(band) > 1 else None

    def push(self, snapshots: Snapshots) -> Iterator[tuple[SolvedRun, Array]]:
        """Runs of snapshots that one model has solved, with their records."""
        heard = np.logical_or.accumulate(snapshots.info["present"] > 0) | self._heard
        facts = np.column_stack([snapshots.info["origin"], snapshots.info["coherence"], heard])
        changes = np.flatnonzero(np.diff(facts, axis=0).any(axis=1)) + 1
        for start, stop in pairwise([0, *changes, len(snapshots.info)]):
            info, tones = snapshots.info[start:stop], snapshots.tones[start:stop]
            noise = None if snapshots.noise is None else snapshots.noise[start:stop]
            self._follow_source(info[0])
            self._follow_radios(info[0])
            trusted = info["flags"].astype(int) & ~Flag.MISSING_CARRIER.value == 0
            drifts_s = implied_drifts_s(self._band, info["cfo_hz"])
            for run in self.driver.push(tones, info["present"] > 0, trusted, drifts_s, noise):
                own = info[run.rows]
                if self._radios and run.coherence.own_clocks:
                    solution = self._radios.refined(run.model, run.solution, own, trusted[run.rows])
                    run = replace(run, solution=solution)
                    # On recorded cells, the fit has then been wrong beyond its variance.
                    if self._band.foreign_clock and run.model.draws <= FEW_FADES:
                        own["unbridged"][:, : len(self._wide_gaps)] = self._wide_gaps
                own["time_s"] += run.shift_s
                if self.driver.assumed.drifting:
                    own["origin"] = Origin.DRIFTING
                raise_flag(own, Flag.MISFIT, self.driver.check.contradicted)
                yield run, own

    def _follow_source(self, first: Array) -> None:
        assumed = self.driver.assumed
        if first["origin"] != Origin.GRID:
            reach_s = max(carrier.prefix_s for carrier in self._band.carriers)
            assumed = replace(assumed, origin_reach_s=reach_s)
        # Smoothing has removed what the noise level is learned from.
        if first["smoothed"] and assumed.noise is None:
            noise = first["noise_variance"]
            assumed = replace(assumed, noise=np.where(first["present"] > 0, noise, noise.max()))
        self.driver.assumed = replace(assumed, calibrated=bool(first["calibrated"]))
        if first["origin"] == Origin.DRIFTING and not self._lone:
            self.driver.set_drifting()

    def _follow_radios(self, first: Array) -> None:
        driver, started = self.driver, self._heard.any()
        cfo_hz = np.where(self._heard, driver.assumed.cfo_hz, first["cfo_hz"])
        driver.assumed = replace(driver.assumed, cfo_hz=cfo_hz)
        self._heard = self._heard | (first["present"] > 0)
        if not driver.assumed.automatic or driver.assumed.coherence == FREE or self._lone:
            return
        if first["coherence"] == FREE.code:
            self._warn(finding(driver.assumed, FREE.name, "the radios share no clock"))
            driver.set_coherence(FREE)
        elif not started and own_oscillators(
            first["cfo_hz"][first["present"] > 0], self._band.center_hz
        ):
            driver.check.due = 1  # they may share no clock either, which cannot wait
