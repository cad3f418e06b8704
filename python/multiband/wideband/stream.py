"""Stitching snapshots as they arrive. When to learn depends on their count and content alone."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from . import diagnosis
from .changes import profile_changes
from .layout import Layout
from .learning import MOST_ROWS, Given, learn
from .model import Model, Solution

# The model is learned at snapshots 1, 4, 16 and so on, and then at this interval.
_INTERVAL = 4096
# Learning outside the schedule is rationed, so that data that never fit cannot stall the stream.
_MOST_CREDIT, _SNAPSHOTS_PER_CREDIT = 12.0, 128
# One odd snapshot may be a burst of interference. This many in a row are a change.
_PATIENCE = 3
_YOUNG = 32
_REVIEW = 64


class StreamStitcher:
    def __init__(self, layout: Layout, given: Given, warn: Callable[[str], None]) -> None:
        self._layout, self._warn = layout, warn
        self.given = given
        self.model: Model | None = None
        self._history: deque[tuple[Array, Array]] = deque(maxlen=MOST_ROWS)
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=diagnosis.SNAPSHOTS)
        self._count = self._age = 0  # snapshots in all, and since the last restart
        self._due = 1
        self._credit = _MOST_CREDIT
        self._odd_run = 0
        self._usual_misfit = self._misfit_sum = 0.0
        self._diagnosis_due: int | None = diagnosis.SNAPSHOTS

    def push(
        self, tones: Array, present: Array, trusted: Array
    ) -> Iterator[tuple[slice, Model, Solution]]:
        """Solve snapshots, in runs that share a model. Only `trusted` ones are learned from."""
        start = 0
        while start < len(tones):
            if self.model is None:
                self.model = learn(self._layout, tones[:1], present[:1], self.given)
                self._due += 3 * bool(trusted[0])
            model = self.model
            rows = slice(start, start + max(self._due - self._age, _REVIEW))
            solution = model.solve(tones[rows], present[rows])
            level = solution.noise_level
            stepped = solution.jumped & (model.coherence == "locked")
            stepped |= (level > 1.6) | (level < 0.6) | (solution.misfit > 10)
            odd = stepped | (solution.unlikely & ~solution.jumped)
            done, relearn = len(level), False
            for row, facts in enumerate(zip(odd.tolist(), stepped.tolist(), strict=True)):
                if trusted[start + row]:
                    self._keep(tones[start + row], present[start + row])
                    relearn = self._must_learn(*facts, float(solution.misfit[row]))
                    if relearn:
                        done = row
                        break
            if done:
                yield slice(start, start + done), model, solution[:done]
            start += done
            if relearn:
                self.model = self._learn()
                rows = slice(start, start + 1)
                yield rows, self.model, self.model.solve(tones[rows], present[rows])
                start += 1

    def finish(self) -> None:
        """Check the coherence model of a stream that ended before its first check."""
        if 0 < self._count < diagnosis.SNAPSHOTS:
            self._diagnose()

    def _keep(self, tones: Array, present: Array) -> None:
        self._count += 1
        self._age += 1
        self._credit = min(self._credit + 1 / _SNAPSHOTS_PER_CREDIT, _MOST_CREDIT)
        snapshot = (tones.copy(), present.copy())
        self._recent.append(snapshot)
        # The history thins out with age, so that it spans more independent fades.
        if self._age % (1 + min(self._age, _INTERVAL) // MOST_ROWS) == 0:
            self._history.append(snapshot)
        if self._count == self._diagnosis_due:
            self._diagnose()

    def _diagnose(self) -> None:
        problem = diagnosis.contradiction(self._layout, *_stacked(self._recent), self.given)
        self._diagnosis_due = None if problem else 0
        if problem:
            self._warn(problem)

    def _must_learn(self, odd: bool, stepped: bool, misfit: float) -> bool:
        self._odd_run = self._odd_run + 1 if odd else 0
        self._misfit_sum += misfit
        simpler = False
        if self._age % _REVIEW == 0:
            # A channel that has become simpler than its prior fits too well.
            simpler = self._age > _REVIEW and self._misfit_sum / _REVIEW < self._usual_misfit - 0.07
            self._misfit_sum = 0.0
        if self._age >= self._due:
            self._due = self._age + min(3 * self._age, _INTERVAL)
            return True
        assert self.model is not None
        # A young model has seen too little to be surprised, unless its phases are meant to hold.
        young = self._age < _YOUNG and self.model.coherence != "locked"
        if self._credit < 1 or not (self._odd_run >= (1 if young else _PATIENCE) or simpler):
            return False
        self._credit -= 1
        if odd and not young:
            newest = list(self._recent)[-_PATIENCE:]
            if stepped:
                self._history.clear()
                self._age, self._due, self._misfit_sum = _PATIENCE, 16, 0.0
            if self._age > MOST_ROWS or stepped:
                self._history.extend(newest)
            if self._diagnosis_due == 0 and self._credit < _MOST_CREDIT / 2:
                self._diagnosis_due = self._count + diagnosis.SNAPSHOTS
        return True

    def _learn(self) -> Model:
        tones, present = _stacked(self._history)
        stale = max(profile_changes(self._layout, tones, present), default=0)
        for _ in range(stale):
            self._history.popleft()
        tones, present = tones[stale:], present[stale:]
        if stale:
            self._age = len(tones)
            self._due, self._misfit_sum = 4 * self._age, float(_REVIEW)
        model = learn(self._layout, tones, present, self.given)
        self._usual_misfit = float(model.solve(tones[-_REVIEW:], present[-_REVIEW:]).misfit.mean())
        self._odd_run = 0
        return model


def _stacked(snapshots: deque[tuple[Array, Array]]) -> tuple[Array, Array]:
    return np.stack([tones for tones, _ in snapshots]), np.stack([held for _, held in snapshots])
