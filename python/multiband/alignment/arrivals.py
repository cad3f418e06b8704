"""One carrier's frames while they wait for their snapshots, and what its past frames have shown."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..carrier.drift import MOST_CLOCK_ERROR, Line
from ..core.arrays import Array, inner, power, ramp
from ..core.band import CarrierGrid
from ..core.flags import Flag
from ..core.records import FRAME_INFO, Frame

# The steps that must be small before timing counts as steady: at first, and after a large one.
_FIRST_CALM, _LATER_CALM = 4, 16
# The share of a response's power that may have changed otherwise, where it counts as moved.
_MOST_LEFT = 0.1


class Arrival(NamedTuple):
    slot: int
    late_s: float  # how long after its slot's time the frame's mean delay lies
    frame: Frame
    h: Array


class Drift:
    """Follows a drift once it is certain or exceeds a dead band, so fading moves nothing."""

    def __init__(self, frame_s: float, largest_group: int, certain: bool) -> None:
        self.line = Line(largest_group, MOST_CLOCK_ERROR * frame_s)
        self.shift_s = self.band_s = 0.0
        self.certain = certain
        self._notes: list[tuple[Array, Array]] = []

    def note(self, slots: Array, drift_s: Array) -> None:
        self._notes.append((slots, drift_s))

    def revise(self, band_s: float) -> None:
        if self._notes:
            self.line.update(*map(np.concatenate, zip(*self._notes, strict=True)))
            self._notes, self.band_s = [], band_s * (not self.certain)
            self.shift_s = float(self.shifts_s(self.line.at))

    def shifts_s(self, slots: Array | float) -> Array:
        drift_s = self.line.predict(slots)
        return np.asarray(
            np.minimum(np.maximum(self.shift_s, drift_s - self.band_s), drift_s + self.band_s)
        )


class Arrivals:
    def __init__(self, carrier: CarrierGrid, antennas: int, drift: Drift, lag_s: float) -> None:
        self.carrier, self.drift, self.lag_s = carrier, drift, lag_s
        self.sample_s = 1 / carrier.sample_rate_hz
        self.calm_step_s, self.least_jump_s = self.sample_s / 4, 0.6 * self.sample_s
        self.offset_s = 0.0  # added to its times
        self.slot: int | None = None  # of the first frame in the queue, once placed
        self.jumped = self.visited = False
        self.doubts = 0  # how often its clock has been corrected
        self.base: Arrival | None = None  # the first frame, with late_s as it was before any drift
        self.last: Arrival | None = None
        self.seen_at = 0  # the count of snapshots when `last` was set
        # A cut within a pilot shows in full only in the next frame. So if `last` has upset a
        # steady timing, the next frame is compared with the one before it.
        self.before: Arrival | None = None
        self.calm_needed = _FIRST_CALM
        self.table: Array = np.zeros((0, len(Frame._fields)))  # of the queued frames' records
        self._h: Array = np.zeros((0, antennas, carrier.measured.sum()), np.complex64)
        self.noise: Array | None = None  # [frame, measured tone], if the signal gives it
        self._first = 0
        self._head: Frame | None = None

    def __len__(self) -> int:
        return len(self.table)

    def push(self, h: Array, info: Array, noise: Array | None) -> None:
        """Queue estimates [frame, antenna, used tone]. What is queued is never overwritten."""
        count = len(self) + len(h)
        if self._first + count > len(self._h):
            room = np.empty((2 * count, *self._h.shape[1:]), np.complex64)
            room[: len(self)] = self.h
            self._h, self._first = room, 0
        self.table = np.concatenate([self.table, info.view(float).reshape(len(info), -1)])
        if noise is not None:
            self.noise = noise if self.noise is None else np.concatenate([self.noise, noise])
        measured = self.carrier.measured
        self.h[-len(h) :] = h if measured.all() else np.compress(measured, h, axis=2)

    @property
    def h(self) -> Array:
        return self._h[self._first : self._first + len(self)]

    @property
    def head(self) -> Frame:
        if self._head is None:
            self._head = Frame._make(self.table[0].tolist())
        return self._head

    def drop(self, count: int = 1) -> None:
        self.table, self._first = self.table[count:], self._first + count
        self.slot = self._head = None
        if self.noise is not None:
            self.noise = self.noise[count:]

    def seen(self, slot: int, late_s: float, index: int = 0) -> Arrival:
        frame = Frame._make(self.table[index].tolist()) if index else self.head
        return Arrival(slot, late_s, frame, self.h[index].copy())

    def join_round(self, slot: int, frame_s: float) -> None:
        """A visit's first whole frame may be one later than in other visits of the same round."""
        if self.slot == slot + 1 and self.last is not None:
            self.slot, self.offset_s = slot, self.offset_s - frame_s
            self.last = self.last._replace(slot=self.last.slot - 1)

    def unlocked_ahead(self) -> int:
        """How many frames without a lock head the queue."""
        locked = self.table.view(FRAME_INFO)["locked"][:, 0] > 0
        return int(locked.argmax()) if locked.any() else len(locked)

    @property
    def watchful(self) -> bool:
        """Whether timing is steady enough for a jump of a sample or two to show."""
        return self.calm_needed <= 0 or self.before is not None

    def step_s(self, earlier: Arrival, slot: int, late_s: float) -> float:
        """By how much more than the drift a frame's mean delay has moved since `earlier`."""
        return late_s - earlier.late_s - self.drift.line.slope * (slot - earlier.slot)

    def note_step(self, step_s: float) -> None:
        """The step from `last` to the frame that is about to replace it was no jump."""
        large = abs(step_s) >= self.calm_step_s
        self.before = self.last if large and self.calm_needed <= 0 else None
        self.calm_needed = _LATER_CALM if large else self.calm_needed - 1

    def note_jump(self, jump_s: float) -> None:
        self.offset_s -= jump_s
        if self.before is not None:
            self.before, self.calm_needed = None, 0

    def has_jumped(self, now: Arrival, earlier: Arrival, step_s: float) -> bool:
        """A fade moves the mean delay too, but seldom keeps the power, and never all the shape."""
        powers, most_left = (now.frame.signal_power, earlier.frame.signal_power), _MOST_LEFT
        if max(powers) >= 1.25 * min(powers):
            return False
        if abs(step_s) < 1.5 * self.sample_s:  # a passing null can look much like one sample
            step_s = math.copysign(self.sample_s, step_s)
            most_left = min(0.035 + 0.2 * now.frame.noise_variance / min(powers), most_left)
        return self._has_only_moved(now, earlier, step_s, most_left)

    def _has_only_moved(
        self, now: Arrival, earlier: Arrival, moved_s: float, most_left: float
    ) -> bool:
        """Whether a delay of `moved_s` explains nearly all the change between two responses."""
        carrier = self.carrier
        apart_s = now.frame.mean_delay_s - earlier.frame.mean_delay_s
        steps = np.array([apart_s, apart_s - moved_s]) * carrier.spacing_hz
        turns = ramp(0, steps, carrier.used_tones)[:, carrier.measured]
        product = (now.h * earlier.h.conj()).mean(axis=0, dtype=complex)
        powers = max(now.frame.signal_power * earlier.frame.signal_power, 1e-300)
        moved, unmoved = 1 - power(inner(turns, product) / len(product)) / powers
        return bool(moved < min(most_left, unmoved / 5))

    def has_drifted(self) -> bool:
        """Whether the channel has moved as a whole since the first frame, which no fading does."""
        assert self.last is not None
        assert self.base is not None
        frame, moved_s = self.last.frame, self.last.late_s - self.base.late_s
        noise = math.sqrt(frame.noise_variance / max(frame.signal_power, 1e-300))
        clear = abs(moved_s) > (0.1 + noise / 2) * self.sample_s
        return clear and self._has_only_moved(self.last, self.base, moved_s, _MOST_LEFT)


def pass_ordinary(
    streams: Sequence[Arrivals], frames: Array, late_s: Array, tolerance_s: Array, taken: int
) -> int:
    """Move `last` on through frames [snapshot, stream] for as long as none calls for a decision.

    Each stream's `last` must be its first frame, in snapshot number `taken`. Returns how many
    snapshots it moved. This is `note_step` on all of them at once.
    """
    steps_s = np.diff(late_s, axis=0) - [stream.drift.line.slope for stream in streams]
    large = np.abs(steps_s) >= [stream.calm_step_s for stream in streams]
    number = np.arange(len(frames))[:, None]
    first = [[stream.calm_needed for stream in streams]]
    steady_at = np.concatenate([first, np.where(large, number[1:] + _LATER_CALM, -np.inf)])
    needed = np.maximum.accumulate(steady_at) - number
    upset = np.concatenate([np.zeros_like(large[:1]), large & (needed[:-1] <= 0)])
    steps_s[1:] += upset[1:-1] * steps_s[:-1]

    unsound = (frames["locked"] == 0) | (frames["flags"].astype(int) & Flag.DISTURBED.value > 0)
    odd = unsound[1:] | (np.abs(steps_s) >= tolerance_s)
    count = int(np.append(odd.any(axis=1), True).argmax())
    slot = streams[0].slot
    assert slot is not None

    def seen(row: int, column: int) -> Arrival:
        return streams[column].seen(slot + row, float(late_s[row, column]), row)

    suspect = np.abs(steps_s) >= [stream.least_jump_s for stream in streams]
    suspect &= (needed[:-1] <= 0) | upset[:-1]
    for row, column in np.argwhere(suspect[:count]).tolist():
        now, earlier = seen(row + 1, column), seen(row - int(upset[row, column]), column)
        if streams[column].has_jumped(now, earlier, steps_s[row, column]):
            count = row
            break
    for column, stream in enumerate(streams if count else ()):
        stream.before = seen(count - 1, column) if upset[count, column] else None
        stream.last, stream.seen_at = seen(count, column), taken + count
        stream.calm_needed = int(needed[count, column])
    return count
