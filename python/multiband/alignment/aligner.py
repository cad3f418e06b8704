"""Gathers the carriers' frames into snapshots, and refers them all to one clock.

Each carrier's response arrives with its delay origin at its own frame time. Those differ with
fading, so each is turned back to a reference instant that all carriers share. The reference
stays on a fixed grid of frames until the transmitter's clock has clearly drifted, and then
follows it. A carrier whose timing jumps has lost samples, and its clock is corrected.

With a foreign clock and radios that share no time, no reference is better than each frame's own
time, so responses pass unturned.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..carrier.drift import MOST_CLOCK_ERROR, group_size, largest_group
from ..core.arrays import Array
from ..core.band import Band
from ..core.errors import MultibandError
from ..core.flags import Flag
from ..core.records import FRAME_INFO, Frame, Origin, beyond_doppler
from ..kriging.layout import Layout
from ..kriging.offsets import COHERENCE_MODELS
from .arrivals import Arrivals, Drift, pass_ordinary
from .snapshots import Run, Snapshots, assemble

_DISTURBED = Flag.DISTURBED.value
_SAME_JUMP_SNAPSHOTS = 64
# Each revision of a drift that is being followed moves the delays, so it must come in small steps.
_LARGEST_FOLLOWING = 16
# Radios whose times differ by more than this share no clock.
MOST_SKEW_S = 5.0


_Member = tuple[int, Arrivals]


class Aligner:
    def __init__(
        self, plan: Band, coherence: str, warn: Callable[[str], None], lags_s: Sequence[float] = ()
    ) -> None:
        """`lags_s` says how long after a snapshot's time a hopping radio visits each carrier."""
        self._plan, self._warn, self._coherence = plan, warn, coherence
        self._layout, self._frame_s = Layout.of_plan(plan), plan.frame_s
        self._hopping = any(lags_s)
        self._largest = 1 if self._hopping else largest_group(plan.frame_s)
        self._drifts = [
            Drift(plan.frame_s, self._largest, plan.foreign_clock)
            for _ in range(len(plan) if coherence == "free" else 1)
        ]
        self._unturned = plan.foreign_clock and len(self._drifts) == len(plan)
        self._streams = [
            Arrivals(
                c, plan.antennas, self._drifts[k % len(self._drifts)], lags_s[k] if lags_s else 0
            )
            for k, c in enumerate(plan.carriers)
        ]
        self._epoch_s = 0
        self._origin_s: float | None = None  # the time of slot zero
        self._origin = Origin.FIRST_PATH
        self._slot: int | None = None  # the last one given out
        self._taken = 0
        self._group = self._group_left = 1  # the drifts are revised between groups of snapshots
        self._spread_s = self._clock_error = 0.0
        self._last_jump: tuple[int, float, float] | None = None  # snapshot, measured, applied

    def push(self, carrier: int, h: Array, info: Array, noise: Array | None = None) -> None:
        """Queue the fields of one carrier's `Estimates`."""
        expected_hz = self._plan.carriers[carrier].center_hz
        if (wrong := info["center_hz"][info["center_hz"] != expected_hz]).size:
            raise MultibandError(
                f"input {carrier} is for the carrier at {expected_hz / 1e6:.9g} MHz, but gets the "
                f"one at {wrong[0] / 1e6:.9g} MHz"
            )
        self._streams[carrier].push(h, info, noise)

    def queued(self, carrier: int) -> int:
        return len(self._streams[carrier])

    def catch_up(self, carrier: int) -> None:
        """This carrier is far ahead of others that are running, so its time must be wrong."""
        stream = self._streams[carrier]
        if self._slot is not None:
            ahead_s = self._time(stream, stream.head) - self._slot_time(self._slot + 1)
            self._rebase(carrier, stream, -round((ahead_s - stream.drift.shift_s) / self._frame_s))
        stream.drop()

    def _rebase(self, carrier: int, stream: Arrivals, frames: int) -> None:
        stream.offset_s += frames * self._frame_s
        if frames:
            self._doubt(carrier, stream, f"is {abs(frames) * self._frame_s:.3g} s from the others'")

    def _doubt(self, carrier: int, stream: Arrivals, finding: str) -> None:
        stream.doubts += 1
        if stream.doubts == 1 and len(self._streams) > 1:
            self._warn(
                f"carrier {carrier}'s time {finding}, so its frames are paired by their pilots "
                "and may be whole frames out"
            )

    def pop(self, stalled: Sequence[int] = ()) -> Snapshots | None:
        """Every snapshot that can be decided without waiting for the `stalled` carriers."""
        runs = []
        while all(stream or k in stalled for k, stream in enumerate(self._streams)):
            waiting = [(k, stream) for k, stream in enumerate(self._streams) if stream]
            if not waiting:
                break
            if members := self._next_members(waiting):
                runs.append(self._take(members, waiting))
        if not runs:
            return None
        snapshots = assemble(self._plan, self._layout, runs)
        snapshots.info["epoch_s"] = self._epoch_s
        snapshots.info["coherence"] = COHERENCE_MODELS.index(self._coherence)
        return snapshots

    def _correction_s(self, stream: Arrivals) -> float:
        return stream.offset_s - stream.lag_s * (1 + self._clock_error)

    def _time(self, stream: Arrivals, frame: Frame) -> float:
        return frame.epoch_s - self._epoch_s + frame.time_s + self._correction_s(stream)

    def _slot_time(self, slot: int) -> float:
        assert self._origin_s is not None
        return self._origin_s + slot * self._frame_s

    def _next_members(self, waiting: list[_Member]) -> list[_Member]:
        """The carriers of the next snapshot, or none if a frame had to be dropped first."""
        locked = [(k, stream) for k, stream in waiting if stream.head.locked]
        idle = [stream for _, stream in waiting if not stream.head.locked]
        if not locked:
            for stream in idle:
                stream.drop()
            return []
        if self._hopping and not self._unturned and not self._note_clock_error(locked):
            return []
        if self._origin_s is None:
            self._choose_origin([stream for _, stream in locked])
        for k, stream in locked:
            if stream.slot is None:
                self._place(k, stream)
        slot = min(stream.slot for _, stream in locked if stream.slot is not None)
        if self._hopping and self._plan.foreign_clock:
            for _, stream in locked:
                stream.join_round(slot, self._frame_s)
        members = [(k, stream) for k, stream in locked if stream.slot == slot]
        # Radios that start by themselves may begin a frame apart, which is no fault.
        early = self._unturned and not self._taken and any(s.slot == slot + 1 for _, s in locked)
        if early or (self._slot is not None and slot <= self._slot):  # or its snapshot has gone
            for _, stream in members:
                stream.drop()
            return []
        for stream in idle:
            # An empty frame says that none starts within one frame of its time.
            behind_s = (
                self._slot_time(slot) + stream.drift.shift_s - self._time(stream, stream.head)
            )
            if behind_s > self._frame_s / 2 or behind_s < -MOST_SKEW_S:
                stream.drop()
                return []
        self._slot = slot
        return members

    def _note_clock_error(self, locked: list[_Member]) -> bool:
        """The lags stretch with the clock, which a carrier knows only from its second visit."""
        first_visits = [stream for _, stream in locked if not stream.visited]
        for stream in first_visits:
            stream.drop()
            stream.visited = True
        known = [error for _, s in locked if s and (error := s.head.clock_error)]
        if known and not first_visits and all(stream.slot is None for _, stream in locked):
            self._clock_error = sum(known) / len(known)
        return not first_visits

    def _tolerance_s(self, stream: Arrivals) -> float:
        """How far fading can move a carrier's mean delay."""
        return 2 * stream.sample_s + 4 * self._spread_s

    def _choose_origin(self, streams: list[Arrivals]) -> None:
        frames = [stream.head for stream in streams]
        self._epoch_s = int(frames[0].epoch_s)
        self._spread_s = max(frame.delay_spread_s for frame in frames)
        times = [self._time(stream, frame) for stream, frame in zip(streams, frames, strict=True)]
        firsts_s = times[0] + np.array(
            [
                away + frame.first_path_s
                for time, frame in zip(times, frames, strict=True)
                if abs(away := math.remainder(time - times[0], self._frame_s))
                < self._tolerance_s(streams[0])
            ]
        )
        prefix_s = min(carrier.prefix_s for carrier in self._plan.carriers)
        # On one weak carrier, noise can pass for an early path.
        first_s, usual_s = float(firsts_s.min()), float(np.median(firsts_s))
        after_s = math.remainder(usual_s, self._frame_s)
        foreign, cfo_hz = self._plan.foreign_clock, [frame.cfo_hz for frame in frames]
        on_grid = not foreign and -prefix_s / 4 < after_s < prefix_s
        own_clock = foreign or beyond_doppler(cfo_hz, self._layout.center_hz)
        self._origin = (
            Origin.GRID if on_grid else Origin.DRIFTING if own_clock else Origin.FIRST_PATH
        )
        step_s = max(stream.sample_s for stream in self._streams)
        self._origin_s = usual_s - after_s if on_grid else math.floor(first_s / step_s) * step_s

    def _place(self, carrier: int, stream: Arrivals) -> None:
        """Find the slot of a carrier's next frame, and correct its clock if it is off."""
        frame, line = stream.head, stream.drift.line
        self._spread_s = max(self._spread_s, frame.delay_spread_s * (not frame.flags))
        if stream.last is None and self._unturned:
            stream.offset_s -= self._usual_late_s() or 0.0  # the drift before it joined
        elapsed_s = self._time(stream, frame) + frame.mean_delay_s - self._slot_time(0)
        slot = round((elapsed_s - line.value) / self._frame_s)
        if wrong := self._frames_out(stream, frame, slot):
            self._rebase(carrier, stream, -wrong)
            slot, elapsed_s = slot - wrong, elapsed_s - wrong * self._frame_s
        slot = round((elapsed_s - float(line.predict(slot))) / self._frame_s)
        late_s = elapsed_s - slot * self._frame_s
        stream.jumped, sound = False, not int(frame.flags) & _DISTURBED
        if stream.last is None:
            late_s += self._join(carrier, stream, slot, late_s)
        elif sound and (jump_s := self._jump(stream, slot, late_s)):
            # Samples are lost, never gained, so a large step back is one of a frame less.
            wrapped = jump_s > self._frame_s / 64
            stream.note_jump(jump_s - wrapped * self._frame_s)
            slot, late_s, stream.jumped = slot + wrapped, late_s - jump_s, True
            self._doubt(carrier, stream, "jumped without notice")
        elif sound:
            stream.note_step(stream.step_s(stream.last, slot, late_s))
        if stream.last is None or sound:
            stream.last, stream.seen_at = stream.seen(slot, late_s), self._taken
        stream.slot = slot

    def _frames_out(self, stream: Arrivals, frame: Frame, slot: int) -> int:
        """By how many frames a time is ahead, if it cannot be right."""
        due = 0 if self._slot is None else self._slot + 1
        absurd = abs(slot - due) * self._frame_s > MOST_SKEW_S
        # Ahead by itself is a gap that all radios share. A count of samples can only fall behind.
        if stream.last is None:
            return (slot - due) * absurd
        behind = slot < due - 1 and (absurd or not frame.timed or slot < stream.last.slot)
        return (slot - due) * behind

    def _usual_late_s(self) -> float | None:
        lates_s = [stream.last.late_s for stream in self._streams if stream.last is not None]
        return float(np.median(lates_s)) if lates_s else None

    def _join(self, carrier: int, stream: Arrivals, slot: int, late_s: float) -> float:
        """A carrier's first frame. Returns the correction that its clock needs."""
        usual_s = 0.0 if self._unturned else self._usual_late_s()
        apart_s = 0.0 if usual_s is None else late_s - usual_s
        allowed_s, correction_s = self._tolerance_s(stream), 0.0
        if self._coherence in ("locked", "free"):
            allowed_s /= 2.5  # their fit of delays reaches no further
        if abs(apart_s) > allowed_s and (self._unturned or not self._hopping):
            correction_s = -round(apart_s / stream.sample_s) * stream.sample_s
            if abs(apart_s) > self._tolerance_s(stream) and not self._unturned:
                self._doubt(carrier, stream, f"is {apart_s * 1e6:+.2f} µs from the others'")
        base_s = late_s + correction_s - float(stream.drift.line.predict(slot))
        stream.base = stream.seen(slot, base_s)
        stream.offset_s += correction_s
        return correction_s

    def _jump(self, stream: Arrivals, slot: int, late_s: float) -> float:
        """The timing jump that explains a step in the mean delay, or zero."""
        earlier, sample_s = stream.before or stream.last, stream.sample_s
        assert earlier is not None
        step_s = stream.step_s(earlier, slot, late_s)
        if abs(step_s) < stream.least_jump_s:
            return 0.0
        # Only a channel that has kept its shape can show a jump of a sample or two.
        steady = stream.watchful and stream.has_jumped(stream.seen(slot, 0), earlier, step_s)
        allowed_s = self._tolerance_s(stream)
        if stream.drift.line.count < 2:
            allowed_s += MOST_CLOCK_ERROR * self._frame_s * (slot - earlier.slot)
        recent = self._taken - stream.seen_at < _SAME_JUMP_SNAPSHOTS
        if abs(step_s) < allowed_s and not (steady and recent):
            return 0.0
        # A sender that restarts moves every carrier alike, and they must stay together.
        if self._last_jump is not None and self._taken - self._last_jump[0] < _SAME_JUMP_SNAPSHOTS:
            _, measured_s, applied_s = self._last_jump
            apart_s = math.remainder(step_s - measured_s, self._frame_s)
            if abs(apart_s) < (0.45 * sample_s if steady else allowed_s):
                return step_s - apart_s + applied_s - measured_s
        applied_s = round(step_s / sample_s) * sample_s
        self._last_jump = (self._taken, step_s, applied_s)
        return applied_s

    def _take(self, members: list[_Member], waiting: list[_Member]) -> Run:
        """The members' first frames, and all that follow them with nothing to decide."""
        assert self._slot is not None
        streams = [stream for _, stream in members]
        others = [stream for _, stream in waiting if stream.slot != self._slot]
        most = self._most_in_run(streams, others)
        frames = np.stack([stream.table[:most] for stream in streams], axis=1).view(FRAME_INFO)
        frames = frames[..., 0]
        slots: Array = self._slot + np.arange(most)
        times_s = frames["epoch_s"] - self._epoch_s + frames["time_s"]
        times_s += [self._correction_s(stream) for stream in streams]
        after_s = times_s - (self._slot_time(0) + slots * self._frame_s)[:, None]
        late_s = after_s + frames["mean_delay_s"]
        count = 1
        if most > 1:
            tolerance_s = np.array([self._tolerance_s(stream) for stream in streams])
            count += pass_ordinary(streams, frames, late_s, tolerance_s, self._taken)
            spreads_s = frames["delay_spread_s"][:count] * (frames["flags"][:count] == 0)
            self._spread_s = max(self._spread_s, float(spreads_s.max()))
        slots = slots[:count]
        self._slot, self._taken = self._slot + count - 1, self._taken + count
        shift_s = self._follow_drift(streams, slots, late_s[:count])
        run = Run(
            [k for k, _ in members],
            [stream.h[:count] for stream in streams],
            [None if stream.noise is None else stream.noise[:count] for stream in streams],
            frames[:count],
            self._slot_time(0) + slots * self._frame_s,
            after_s[:count],
            after_s[:count] if self._unturned else shift_s,
            [stream.offset_s for stream in streams],
            self._origin,
            any(stream.jumped for stream in streams),
        )
        if run.shift_s.any():
            self._origin = Origin.DRIFTING
        for stream in streams:
            stream.drop(count)
        for stream in others:
            if stream.slot is None:
                stream.drop(count - 1)
        return run

    def _most_in_run(self, streams: list[Arrivals], others: list[Arrivals]) -> int:
        """How many snapshots the `streams` can fill before one of the `others` may join."""
        assert self._slot is not None
        if any(s.before or s.last is None or s.last.slot != self._slot for s in streams):
            return 1
        free = [s.unlocked_ahead() - 1 if s.slot is None else s.slot - self._slot for s in others]
        return max(min(self._group_left, *map(len, streams), *free), 1)

    def _follow_drift(self, streams: list[Arrivals], slots: Array, late_s: Array) -> Array:
        """The shifts [snapshot, stream] of the reference instant."""
        drift_s = late_s - [stream.base.late_s if stream.base else 0.0 for stream in streams]
        sound: dict[Drift, list[int]] = {}
        for column, stream in enumerate(streams):
            if stream.last is not None and stream.last.slot == slots[-1]:
                sound.setdefault(stream.drift, []).append(column)
        for drift, columns in sound.items():
            drift.note(slots, drift_s[:, columns].mean(axis=1))

        def shifts_s() -> Array:
            each = {drift: drift.shifts_s(slots) for drift in {stream.drift for stream in streams}}
            return np.array([each[stream.drift] for stream in streams]).T

        predicted_s, alone = shifts_s(), self._group == 1
        self._group_left -= len(slots)
        if not self._group_left:
            following = any(drift.shift_s for drift in self._drifts)
            largest = min(self._largest, _LARGEST_FOLLOWING) if following else self._largest
            self._group = self._group_left = group_size(self._taken, largest)
            for drift, columns in sound.items():
                # Under `free`, any shift is harmless.
                drift.certain = (
                    drift.certain
                    or (self._coherence == "free" and bool(drift.shift_s))
                    or all(streams[column].has_drifted() for column in columns)
                )
            for drift in self._drifts:
                drift.revise(streams[0].sample_s / 2 + self._spread_s)
        return shifts_s() if alone else predicted_s
