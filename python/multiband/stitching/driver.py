"""Stitching snapshots as they arrive. When to learn depends on their count and content alone."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, spread_out
from ..kriging.layout import Layout
from ..kriging.model import Model, Solution
from ..kriging.offsets import DELAY
from ..learning import diagnosis
from ..learning.changes import profile_changes
from ..learning.delays import without_delay
from ..learning.learn import MOST_ROWS, Assumptions, learn
from .clock_drift import ClockDriftTest

# The model is learned at snapshots 1, 8, 64 and so on, from a history of at most this span.
_LONGEST_SPAN = 4096
# Once it has seen this many independent fades, it is learned again only if it stops fitting.
_ENOUGH_DRAWS = 128
# Learning outside the schedule is rationed, so that data that never fit cannot stall the stream.
_MOST_CREDIT, _SNAPSHOTS_PER_CREDIT = 10.0, 1024
# One odd snapshot may be a burst of interference. This many in a row are a change.
_PATIENCE = 3
# Residual ICI makes faint copies of the channel at other delays, which are not worth learning.
_WEAKEST_SHARE = 1e-5
_YOUNG = 32
_REVIEW = 64


@dataclass(frozen=True)
class Run:
    """Consecutive snapshots, from `start`, that one model has solved."""

    start: int
    model: Model
    tones: Array  # without the shift
    solution: Solution
    shift_s: Array  # by which the delay origin was moved later

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.tones))

    def first(self, count: int) -> "Run":
        solution = self.solution[:count]
        return Run(self.start, self.model, self.tones[:count], solution, self.shift_s[:count])


class StreamStitcher:
    def __init__(
        self,
        layout: Layout,
        given: Assumptions,
        warn: Callable[[str], None],
        slow_step: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        """`push` learns, which can take seconds, within the context that `slow_step` gives."""
        self._layout, self._warn, self._slow_step = layout, warn, slow_step
        self.given = replace(given, weakest=_WEAKEST_SHARE)
        self.model: Model | None = None
        self._history: deque[tuple[Array, Array]] = deque(maxlen=MOST_ROWS)
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=diagnosis.SNAPSHOTS)
        self._noises: deque[Array] = deque(maxlen=_REVIEW)
        self._count = self._age = 0  # snapshots in all, and since the last restart
        self._due = 1
        self._credit = _MOST_CREDIT
        self._odd_run = 0
        self._outdated = False  # the model took the delay origin for steady, and it is drifting
        self._usual_shift_s = 0.0
        self._usual_misfit = self._misfit_sum = 0.0
        self._diagnosis_due = diagnosis.SNAPSHOTS  # at this count, or never if zero
        self._recheck_after = _REVIEW
        self.contradicted = False
        self._watch = ClockDriftTest()

    def push(
        self,
        tones: Array,
        present: Array,
        trusted: Array,
        drifts_s: Array | None = None,
        noise: Array | None = None,
    ) -> Iterator[Run]:
        """Solve snapshots, in runs that share a model.

        Only `trusted` ones are learned from. `drifts_s` are how far each would move from the one
        before, if a clock caused its CFO. If they do move so, they count as drifting. `noise`
        [snapshot, tone] weighs the tones of each carrier against each other.
        """
        start = 0
        while start < len(tones):
            if self.model is None:
                self._note_noise(noise, slice(1))
                with self._slow_step():
                    self.model = learn(self._weighted, tones[:1], present[:1], self.given)
                self._watch.note_model(1, 1)
                self._due += 7 * bool(trusted[0])
            rows = slice(start, start + max(self._due - self._age, _REVIEW))
            run = self._solve(self.model, rows, tones, present)
            done, relearn = self._digest(run, trusted[rows])
            if done > relearn:
                yield run.first(done - relearn)
            self._note_noise(noise, slice(start, start + done))
            start += done
            if self._count == self._diagnosis_due:
                with self._slow_step():
                    self._diagnose()
            if self._count == self._watch.due:
                self._look_for_slide(run, done - 1, 0 if drifts_s is None else drifts_s[start - 1])
            if relearn:
                with self._slow_step():
                    self.model = self._learn()
                last = slice(done - 1, done)
                solution = self.model.solve(run.tones[last], present[start - 1 : start])
                yield Run(start - 1, self.model, run.tones[last], solution, run.shift_s[last])

    def _note_noise(self, noise: Array | None, rows: slice) -> None:
        if noise is not None:
            self._noises.extend(noise[rows])

    @property
    def _weighted(self) -> Layout:
        """By the noise of the snapshots since the last change."""
        if not self._noises:
            return self._layout
        return self._layout.with_noise(np.mean(list(self._noises)[-max(self._age, 1) :], axis=0))

    def set_drifting(self) -> None:
        """The delay origin is unsteady, so shift each snapshot to where the profile fits best."""
        if not self.given.drifting:
            self.given = replace(self.given, drifting=True)
            self._due, self._outdated = min(self._due, self._age + 1), True

    def _look_for_slide(self, run: Run, row: int, step_s: float) -> None:
        step_s *= not self.given.drifting and self.given.coherence != "free"
        snapshot = run.tones[row], run.solution.present[row]
        if self._watch.has_drifted(self._count, run.model, *snapshot, step_s):
            self.set_drifting()

    def _solve(self, model: Model, rows: slice, tones: Array, present: Array) -> Run:
        tones, present = tones[rows], present[rows]
        shift_s = np.full(len(tones), self._usual_shift_s)
        if self.given.drifting and model.coherence != "free":
            shift_s += model.shared_delay(without_delay(self._layout, tones, shift_s))
        tones = without_delay(self._layout, tones, shift_s)
        return Run(rows.start, model, tones, model.solve(tones, present), shift_s)

    def _digest(self, run: Run, trusted: Array) -> tuple[int, bool]:
        """How many of the snapshots stand, and whether the last of those calls for a new model."""
        solution, level = run.solution, run.solution.noise_level
        stepped = solution.jumped & (run.model.coherence == "locked")
        stepped |= (level > 1.35) | (level < 0.6) | (solution.misfit > 10)
        odd = stepped | (solution.unlikely & ~solution.jumped)
        # Fits reach only so far, so a delay that has grown is taken out beforehand.
        shift_s = run.shift_s + solution.offsets.values[:, DELAY].mean(axis=1) * (
            run.model.coherence == "free"
        )
        moved = self.given.drifting & (
            np.abs(shift_s - self._usual_shift_s) > run.model.window.cell_s
        )
        rows = np.flatnonzero(trusted)
        done, due, surprised = len(trusted), False, False
        facts = (each[rows].tolist() for each in (odd, solution.misfit, moved))
        for row, is_odd, misfit, has_moved in zip(rows.tolist(), *facts, strict=True):
            if self._count_in():
                self._history.append((run.tones[row].copy(), solution.present[row].copy()))
            due = self._is_due()
            surprised = self._is_surprised(is_odd, misfit, due)
            if has_moved:
                self._usual_shift_s = float(shift_s[row])
            if (
                due
                or surprised
                or has_moved
                or self._count in (self._diagnosis_due, self._watch.due)
            ):
                done = row + 1
                break
        needed = diagnosis.SNAPSHOTS if self._diagnosis_due else _PATIENCE
        newest = rows[rows < done][-needed:]
        self._recent.extend(zip(run.tones[newest], solution.present[newest], strict=True))
        if surprised and odd[done - 1] and not self._is_young:
            self._note_change(bool(stepped[done - 1]))
        return done, due or surprised

    def finish(self) -> None:
        """Check the coherence model of a stream that ended before its first check."""
        if 0 < self._count < diagnosis.SNAPSHOTS:
            self._diagnose()

    def _count_in(self) -> bool:
        """Whether to keep one more snapshot. The history thins with age, to span more fades."""
        self._count += 1
        self._age += 1
        if self._credit < _MOST_CREDIT:
            self._credit += 1 / _SNAPSHOTS_PER_CREDIT
        return self._age % (1 + min(self._age, _LONGEST_SPAN) // MOST_ROWS) == 0

    def _diagnose(self) -> None:
        problem = diagnosis.contradiction(self._weighted, *_stacked(self._recent), self.given)
        if problem and not self.contradicted:
            self._warn(problem)
        self.contradicted = bool(problem)
        self._diagnosis_due = self._count + self._recheck_after if problem else 0
        self._recheck_after = 4 * self._recheck_after if problem else _REVIEW

    def _is_due(self) -> bool:
        """Whether the schedule calls for a new model."""
        if self._age < self._due:
            return False
        assert self.model is not None
        # In slow fading, each further fade still teaches much.
        self._due = (3 if 1.5 < self.model.draws < 16 else 8) * self._age
        return self.model.draws < _ENOUGH_DRAWS or self._outdated

    @property
    def _is_young(self) -> bool:
        """A young model has seen too little to be surprised, unless its phases should hold."""
        return self._age < _YOUNG and self.given.coherence != "locked"

    def _is_surprised(self, odd: bool, misfit: float, due: bool) -> bool:
        """Whether the fit calls for a new model, if none is `due` anyway."""
        self._odd_run = self._odd_run + 1 if odd else 0
        self._misfit_sum += misfit
        surprised = odd and self._odd_run >= (1 if self._is_young else _PATIENCE)
        if self._age % _REVIEW == 0:
            # A channel that has become simpler fits too well, and one that creeps fits worse.
            change = self._misfit_sum / _REVIEW - self._usual_misfit
            surprised |= self._age > _REVIEW and not -0.12 < change < 0.4
            self._misfit_sum = 0.0
        if due or not surprised or self._credit < 1:
            return False
        self._credit -= 1
        return True

    def _note_change(self, stepped: bool) -> None:
        if stepped:
            self._history.clear()
            self._age, self._due, self._misfit_sum = _PATIENCE, 16, 0.0
        if self._age > MOST_ROWS or stepped:
            self._history.extend(list(self._recent)[-_PATIENCE:])
        # A new profile would absorb a carrier that has slipped unseen, and hide the harm.
        if not self._diagnosis_due and (stepped or self._credit < _MOST_CREDIT / 2):
            self._diagnosis_due = self._count + diagnosis.SNAPSHOTS

    @property
    def _rows_worth_learning(self) -> int:
        """Under `free` each row costs a fit of its own, and slow fading repeats its rows."""
        assert self.model is not None
        slow = self.model.coherence == "free" and self.model.draws > 1.5
        return max(int(8 * self.model.draws), _REVIEW) if slow else MOST_ROWS

    def _learn(self) -> Model:
        tones, present = _stacked(self._history)
        stale = max(profile_changes(self._layout, tones, present), default=0)
        for _ in range(stale):
            self._history.popleft()
        tones, present = tones[stale:], present[stale:]
        if stale:
            self._age = len(tones)
            self._due, self._misfit_sum = 4 * self._age, float(_REVIEW)
        some = spread_out(np.arange(len(tones)), self._rows_worth_learning)
        model = learn(self._weighted, tones[some], present[some], self.given)
        self._usual_misfit = float(model.solve(tones[-_REVIEW:], present[-_REVIEW:]).misfit.mean())
        self._odd_run, self._outdated = 0, False
        self._watch.note_model(self._count, self._age)
        return model


def _stacked(snapshots: deque[tuple[Array, Array]]) -> tuple[Array, Array]:
    return np.stack([tones for tones, _ in snapshots]), np.stack([held for _, held in snapshots])
