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
from ..learning.diagnosis import SNAPSHOTS, finding
from ..learning.draws import FEW_FADES
from .clock_drift import CrystalTest, implied_drifts_s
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
        ghosts_s: tuple[float, ...] = (),
    ) -> None:
        self._band, self._warn, self._count = band, warn, 0
        self._crystals: CrystalTest | None = None
        self._heard: Array = np.zeros(len(band), bool)
        assumed = replace(
            settings.assumptions(len(band)),
            weakest=STREAM_WEAKEST,
            ghosts_s=ghosts_s,
            self_timed=True,
        )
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
        changes = np.asarray(np.diff(facts, axis=0).any(axis=1))
        changes[: max(SNAPSHOTS - self._count, 0)] |= self._may_be_free
        for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1), len(snapshots.info)]):
            info, tones = snapshots.info[start:stop], snapshots.tones[start:stop]
            noise = None if snapshots.noise is None else snapshots.noise[start:stop]
            self._follow_source(info[0])
            self._follow_radios(tones[0], info[0])
            trusted = info["flags"].astype(int) & ~Flag.MISSING_CARRIER.value == 0
            drifts_s = implied_drifts_s(self._band, info["cfo_hz"])
            for run in self.driver.push(tones, info["present"] > 0, trusted, drifts_s, noise):
                own = info[run.rows]
                if not self._count and self._may_be_free:
                    self._crystals = CrystalTest(self._band, run.model, own[0])
                self._count += len(own)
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

    @property
    def _may_be_free(self) -> bool:
        assumed = self.driver.assumed
        return assumed.automatic and assumed.coherence != FREE and not self._lone

    def _follow_radios(self, tones: Array, first: Array) -> None:
        driver, present = self.driver, first["present"] > 0
        cfo_hz = np.where(self._heard, driver.assumed.cfo_hz, first["cfo_hz"])
        driver.assumed = replace(driver.assumed, cfo_hz=cfo_hz)
        self._heard = self._heard | present
        if not self._may_be_free:
            return
        apart = first["coherence"] == FREE.code
        if self._count < SNAPSHOTS and own_oscillators(
            first["cfo_hz"][present], self._band.center_hz
        ):
            if not self._count:
                driver.check.due = 1  # they may share no clock either, which cannot wait
            apart = apart or (self._crystals and self._crystals.clocks_differ(tones, first))
        if apart:
            self._warn(finding(driver.assumed, FREE.name, "the radios share no clock"))
            driver.set_coherence(FREE)
