"""Deciding when to learn, and solving snapshots with what has been learned.

One model serves each stretch between two changes. A file is searched for its changes beforehand,
and each stretch is learned whole. A stream searches its history whenever its schedule calls for a
model, and learns from the last stretch so far.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, energy, spread_out
from ..core.coherence import FREE, RETUNED, Coherence
from ..kriging.layout import Layout
from ..kriging.model import Model, Solution
from ..kriging.offsets import DELAY
from ..learning import diagnosis
from ..learning.assumptions import Assumptions
from ..learning.changes import stretches
from ..learning.delays import without_delay
from ..learning.learn import MOST_ROWS, learn
from .clock_drift import ClockDriftTest
from .filling import Filler
from .history import History, stacked
from .schedule import PATIENCE, REVIEW, NoiseSteps, Schedule

# Residual ICI makes copies of the channel 50 dB down at other delays, which are not worth learning.
STREAM_WEAKEST = 1e-5
_GROSS_MISFIT = 10  # no fade explains it
CHUNK = 256  # snapshots at a time, which bounds the memory


@dataclass(frozen=True)
class SolvedRun:
    """Consecutive snapshots, from `start`, that one model has solved."""

    start: int
    filler: Filler
    tones: Array  # without the shift
    solution: Solution
    shift_s: Array  # by which the delay origin was moved later
    coherence: Coherence = RETUNED  # as users know it; the model's may also follow a drift

    @property
    def model(self) -> Model:
        return self.filler.model

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.tones))

    def first(self, count: int) -> "SolvedRun":
        tones, solution, shift_s = self.tones[:count], self.solution[:count], self.shift_s[:count]
        return SolvedRun(self.start, self.filler, tones, solution, shift_s, self.coherence)


class Driver:
    """Snapshots are `tones` [snapshot, antenna, tone] and `present` [snapshot, carrier]."""

    def __init__(
        self,
        layout: Layout,
        assumed: Assumptions,
        warn: Callable[[str], None],
        slow_step: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        """It learns, which can take seconds, within the context that `slow_step` gives."""
        self._layout, self.assumed, self._slow_step = layout, assumed, slow_step
        self._history, self._schedule = History(layout), Schedule(assumed.coherence.constant)
        self.check, self._drift = diagnosis.CoherenceCheck(warn), ClockDriftTest()
        self._noise = NoiseSteps()
        self._filler: Filler | None = None
        self._coherence = assumed.coherence  # under which that was learned
        self._usual_shift_s = 0.0

    def look_ahead(self, tones: Array, present: Array, diagnose: bool) -> Iterator[SolvedRun]:
        """Solve a whole file."""
        found = stretches(self._layout, tones, present, self.assumed)
        if diagnose:
            longest = max(found, key=lambda rows: rows.stop - rows.start)
            if self._diagnose(tones[longest], present[longest]):
                yield from self.look_ahead(tones, present, self.assumed.coherence != FREE)
                return
        for rows in found:
            filler = self._learn_from_sound(tones[rows], present[rows])
            for start in range(rows.start, rows.stop, CHUNK):
                yield self._solve(
                    filler, slice(start, min(start + CHUNK, rows.stop)), tones, present
                )

    def push(
        self,
        tones: Array,
        present: Array,
        trusted: Array,
        drifts_s: Array | None = None,
        noise: Array | None = None,
    ) -> Iterator[SolvedRun]:
        """Solve a stream's next snapshots. Only `trusted` ones are learned from.

        `drifts_s` are how far each would move from the one before, if a clock caused its CFO.
        `noise` [snapshot, tone] weighs the tones of each carrier against each other.
        """
        schedule, start, noises = self._schedule, 0, np.zeros(0) if noise is None else noise
        if self._filler is None:
            self._history.noises.extend(noises[:1])
            if self.check.due == 1:
                self._diagnose(tones[:1], present[:1])
                self.check.due = 8
            self._filler = self._learn(tones[:1], present[:1])
            self._drift.note_model(1, 1)
            schedule.due += 7 * bool(trusted[0])
        while start < len(tones):
            rows = slice(start, start + max(schedule.due - schedule.age, REVIEW))
            run = self._solve(self._filler, rows, tones, present)
            done, relearn = self._digest(run, trusted[rows])
            if done > relearn:
                yield run.first(done - relearn)
            self._history.noises.extend(noises[start : start + done])
            start, last = start + done, slice(done - 1, done)
            if schedule.count == self.check.due:
                self._diagnose(*stacked(self._history.recent))
            if schedule.count == self._drift.due:
                steady = not (self.assumed.drifting or self.assumed.coherence.own_clocks)
                step_s = drifts_s[start - 1] if steady and drifts_s is not None else 0
                snapshot = run.tones[done - 1], present[start - 1]
                if self._drift.has_drifted(schedule.count, run.model, *snapshot, step_s):
                    self.set_drifting()
            if relearn:
                self._filler = self._relearn(run.model)
                solution = self._filler.model.solve(run.tones[last], present[start - 1 : start])
                solved = self._filler, run.tones[last], solution, run.shift_s[last]
                yield SolvedRun(start - 1, *solved, self._coherence)

    def set_drifting(self) -> None:
        """The delay origin is unsteady, so shift each snapshot to where the profile fits best."""
        if not self.assumed.drifting:
            self._revise(replace(self.assumed, drifting=True))

    def set_coherence(self, coherence: Coherence) -> None:
        self._schedule.constant_offsets = coherence.constant
        self._revise(replace(self.assumed, coherence=coherence))

    def _revise(self, assumed: Assumptions) -> None:
        self.assumed, schedule = assumed, self._schedule
        schedule.due, schedule.outdated = min(schedule.due, schedule.age + 1), True

    def finish(self) -> None:
        """Check the coherence model of a stream that ended before its first check."""
        if 0 < self._schedule.count < diagnosis.SNAPSHOTS:
            self.assumed = replace(self.assumed, automatic=False)  # too late to take another
            self._diagnose(*stacked(self._history.recent))

    def _diagnose(self, tones: Array, present: Array) -> bool:
        """Returns whether the coherence model has been replaced."""
        layout = self._history.layout(self._schedule.age)
        with self._slow_step():
            better = diagnosis.better_model(layout, tones, present, self.assumed)
        if not (better and self.assumed.automatic):
            self.check.note(self._schedule.count, self.assumed, better)
            return False
        # Offsets that have moved once, or have not been seen twice, cannot be held constant.
        better = FREE if len(tones) < 2 or self.assumed.coherence != RETUNED else better
        self.check.note(self._schedule.count, self.assumed, better)
        self.set_coherence(better)
        return True

    def _learn(self, tones: Array, present: Array) -> Filler:
        with self._slow_step():
            self._coherence = self.assumed.coherence
            layout = self._history.layout(self._schedule.age)
            return Filler(learn(layout, tones, present, self.assumed))

    def _learn_from_sound(self, tones: Array, present: Array) -> Filler:
        """A few snapshots that fit no model would widen that of all the others."""
        some = spread_out(np.arange(len(tones)), MOST_ROWS)
        filler = self._learn(tones, present)
        odd = filler.model.solve(tones[some], present[some]).unlikely
        if not 0 < odd.mean() < 1 / 3:
            return filler
        return self._learn(tones[some[~odd]], present[some[~odd]])

    def _solve(self, filler: Filler, rows: slice, tones: Array, present: Array) -> SolvedRun:
        tones, present, model = tones[rows], present[rows], filler.model
        shift_s = np.full(len(tones), self._usual_shift_s)
        if self.assumed.drifting and not model.coherence.own_clocks:
            shift_s += model.shared_delay(without_delay(self._layout, tones, shift_s))
        tones = without_delay(self._layout, tones, shift_s)
        return SolvedRun(
            rows.start, filler, tones, model.solve(tones, present), shift_s, self._coherence
        )

    def _digest(self, run: SolvedRun, trusted: Array) -> tuple[int, bool]:
        """How many of the snapshots stand, and whether the last of those calls for a new model."""
        schedule, history, model, solution = self._schedule, self._history, run.model, run.solution
        expected = solution.present @ model.subspace.per_carrier(model.covariance.diagonal().real)
        signal = energy(solution.z).mean(axis=1) / expected + 1e-300
        stepped = (solution.jumped & model.coherence.constant) | (solution.misfit > _GROSS_MISFIT)
        odd = stepped | (solution.unlikely & ~solution.jumped)
        # Fits reach only so far, so a delay that has grown is taken out beforehand.
        fitted_s = solution.offsets.values[:, DELAY].mean(axis=1) * model.coherence.own_clocks
        shift_s = run.shift_s + fitted_s
        moved = self.assumed.drifting & (abs(shift_s - self._usual_shift_s) > model.window.cell_s)
        rows = np.flatnonzero(trusted)
        done, due, surprised = len(trusted), False, False
        facts = (
            each[rows].tolist() for each in (solution.misfit, moved, solution.noise_level, signal)
        )
        for row, misfit, has_moved, *levels in zip(rows.tolist(), *facts, strict=True):
            if self._noise.has_stepped(model, *levels):
                odd[row] = stepped[row] = True
            due, surprised = schedule.step(model, bool(odd[row]), misfit)
            history.offer(schedule.age, run.tones[row], solution.present[row])
            if has_moved:
                self._usual_shift_s = float(shift_s[row])
            if due or surprised or has_moved or schedule.count in (self.check.due, self._drift.due):
                done = row + 1
                break
        newest = rows[rows < done][-(diagnosis.SNAPSHOTS if self.check.due else PATIENCE) :]
        history.recent.extend(zip(run.tones[newest], solution.present[newest], strict=True))
        if surprised and odd[done - 1] and not schedule.is_young:
            if stepped[done - 1]:
                history.kept.clear()
                schedule.restart(PATIENCE, 16, 0.0)
            if stepped[done - 1] or schedule.age > MOST_ROWS:
                history.kept.extend(list(history.recent)[-PATIENCE:])
            # A new profile would absorb a carrier that has slipped unseen, and hide the harm.
            if stepped[done - 1] or schedule.is_restless:
                self.check.due = self.check.due or schedule.count + diagnosis.SNAPSHOTS
        return done, due or surprised

    def _relearn(self, old: Model) -> Filler:
        tones, present = stacked(self._history.kept)
        with self._slow_step():
            rows = stretches(self._layout, tones, present, self.assumed)[-1]
        tones, present = tones[rows], present[rows]
        for _ in range(rows.start):
            self._history.kept.popleft()
        if rows.start:
            self._schedule.restart(len(tones), 4 * len(tones), REVIEW)
        # With their own clocks each row costs a fit of its own, and slow fading repeats its rows.
        slow = old.coherence.own_clocks and old.draws > 1.5
        some = spread_out(np.arange(len(tones)), max(int(8 * old.draws), 64) if slow else MOST_ROWS)
        filler = self._learn(tones[some], present[some])
        misfit = filler.model.solve(tones[-REVIEW:], present[-REVIEW:]).misfit
        self._schedule.note_model(filler.model, float(misfit.mean()))
        self._drift.note_model(self._schedule.count, self._schedule.age)
        return filler
