"""Gathers the carriers' frames into snapshots, and refers them all to one clock.

Each carrier's response arrives with its delay origin at its own frame time. Those differ with
fading, so each is turned back to a reference instant that all carriers share. The reference
stays on a fixed grid of frames until the transmitter's clock has clearly drifted, and then
follows it. A carrier whose timing jumps has lost samples, and its clock is corrected.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array, delay_matrix, power
from ..errors import MultibandError
from ..flags import Flag
from ..frames import Frame, Origin, snapshot_dtype
from ..line import Line
from ..phy.sync import MOST_CLOCK_ERROR
from ..plan import Carrier, Plan
from .layout import Layout
from .offsets import COHERENCE_MODELS

_MISSING, _JUMP, _DISTURBED = map(int, (Flag.MISSING_CARRIER, Flag.TIMING_JUMP, Flag.DISTURBED))
_STEADY_FRAMES = 4
_SAME_JUMP_SNAPSHOTS = 64
# Radios whose times differ by more than this share no clock.
MOST_SKEW_S = 5.0


_Member = tuple[int, "_Stream"]


@dataclass(frozen=True)
class Snapshots:
    tones: Array  # [snapshot, antenna, measured tone]; zero where a carrier is absent
    info: Array  # records of snapshot_dtype


@dataclass(frozen=True)
class _Row:
    """A snapshot that has been decided. Each part is a carrier, its response and its facts."""

    facts: tuple[float, ...]
    parts: list[tuple[int, Array, tuple[float, ...]]]


class _Seen(NamedTuple):
    slot: int
    late_s: float  # how long after its slot's time the frame's mean delay lies
    frame: Frame
    h: Array


class _Drift:
    """Follows a drift once it is certain or exceeds a dead band, so fading moves nothing."""

    def __init__(self, frame_s: float) -> None:
        self.line = Line(64, MOST_CLOCK_ERROR * frame_s)
        self.shift_s = 0.0
        self.certain = False

    def update(self, slot: int, drift_s: float, band_s: float) -> None:
        self.line.update(slot, drift_s)
        band_s *= not self.certain
        self.shift_s = min(max(self.shift_s, self.line.value - band_s), self.line.value + band_s)


@dataclass
class _Stream:
    carrier: Carrier
    sample_s: float
    drift: _Drift
    lag_s: float
    frames: deque[tuple[Frame, Array]] = field(default_factory=deque)
    offset_s: float = 0.0  # added to its times
    slot: int | None = None  # of the first frame in the queue, once placed
    jumped: bool = False
    visited: bool = False
    seen_at: int = 0  # the count of snapshots when `last` was set
    doubts: int = 0  # how often its clock has been corrected
    base: _Seen | None = None  # the first frame, with late_s as it was before any drift
    last: _Seen | None = None
    steps_s: deque[float] = field(default_factory=lambda: deque(maxlen=16))
    passed_over: bool = False  # the frame before was not taken as `last`

    @property
    def steady(self) -> bool:
        return len(self.steps_s) >= _STEADY_FRAMES and max(self.steps_s) < self.steady_step_s

    @property
    def steady_step_s(self) -> float:
        return self.sample_s / 4


class Aligner:
    def __init__(
        self, plan: Plan, coherence: str, warn: Callable[[str], None], lags_s: Sequence[float] = ()
    ) -> None:
        """`lags_s` says how long after a snapshot's time a hopping radio visits each carrier."""
        self._plan, self._warn, self._coherence = plan, warn, coherence
        self._layout, self._frame_s = Layout.of_plan(plan), plan.frame_s
        shared = _Drift(plan.frame_s)
        self._streams = [
            _Stream(
                c,
                1 / c.sample_rate_hz,
                _Drift(plan.frame_s) if coherence == "free" else shared,
                lag,
            )
            for c, lag in zip(plan.carriers, lags_s or [0.0] * len(plan), strict=True)
        ]
        self._centers_hz = np.array([carrier.center_hz for carrier in plan.carriers])
        self._epoch_s = 0
        self._origin_s: float | None = None  # the time of slot zero
        self._origin = Origin.FIRST_PATH
        self._slot: int | None = None  # the last one given out
        self._taken = 0
        self._spread_s = self._clock_error = 0.0
        self._hopping = any(lags_s)
        self._last_jump: tuple[int, float, float] | None = None  # snapshot, measured, applied

    def push(self, carrier: int, h: Array, info: Array) -> None:
        """Queue estimates [frame, antenna, used tone] with their FRAME_INFO records."""
        expected_hz = self._centers_hz[carrier]
        if (wrong := info["center_hz"][info["center_hz"] != expected_hz]).size:
            raise MultibandError(
                f"input {carrier} is for the carrier at {expected_hz / 1e6:.9g} MHz, but gets the "
                f"one at {wrong[0] / 1e6:.9g} MHz"
            )
        measured = self._plan.carriers[carrier].measured
        h = h.copy() if measured.all() else np.compress(measured, h, axis=2)
        self._streams[carrier].frames.extend(zip(map(Frame._make, info.tolist()), h, strict=True))

    def queued(self, carrier: int) -> int:
        return len(self._streams[carrier].frames)

    def catch_up(self, carrier: int) -> None:
        """This carrier is far ahead of others that are running, so its time must be wrong."""
        stream = self._streams[carrier]
        if self._slot is not None:
            ahead_s = self._time(stream, stream.frames[0][0]) - self._slot_time(self._slot + 1)
            self._rebase(carrier, stream, -round((ahead_s - stream.drift.shift_s) / self._frame_s))
        stream.frames.popleft()
        stream.slot = None

    def _rebase(self, carrier: int, stream: _Stream, frames: int) -> None:
        stream.offset_s += frames * self._frame_s
        if frames:
            self._doubt(carrier, stream, f"is {abs(frames) * self._frame_s:.3g} s from the others'")

    def _doubt(self, carrier: int, stream: _Stream, finding: str) -> None:
        stream.doubts += 1
        if stream.doubts == 1 and len(self._streams) > 1:
            self._warn(
                f"carrier {carrier}'s time {finding}, so its frames are paired by their pilots "
                "and may be whole frames out"
            )

    def pop(self, stalled: Sequence[int] = ()) -> Snapshots | None:
        """Every snapshot that can be decided without waiting for the `stalled` carriers."""
        rows = []
        while all(stream.frames or k in stalled for k, stream in enumerate(self._streams)):
            waiting = [(k, stream) for k, stream in enumerate(self._streams) if stream.frames]
            if not waiting:
                break
            if members := self._next_members(waiting):
                rows.append(self._take(members))
        return self._assemble(rows) if rows else None

    def _time(self, stream: _Stream, frame: Frame) -> float:
        lag_s = stream.lag_s * (1 + self._clock_error)
        return frame.epoch_s - self._epoch_s + frame.time_s + stream.offset_s - lag_s

    def _slot_time(self, slot: int) -> float:
        assert self._origin_s is not None
        return self._origin_s + slot * self._frame_s

    def _next_members(self, waiting: list[_Member]) -> list[_Member]:
        """The carriers of the next snapshot, or none if a frame had to be dropped first."""
        locked = [(k, stream) for k, stream in waiting if stream.frames[0][0].locked]
        idle = [stream for _, stream in waiting if not stream.frames[0][0].locked]
        if not locked:
            for stream in idle:
                stream.frames.popleft()
            return []
        if self._hopping and not self._note_clock_error(locked):
            return []
        if self._origin_s is None:
            self._choose_origin([stream for _, stream in locked])
        for k, stream in locked:
            if stream.slot is None:
                self._place(k, stream)
        slot = min(stream.slot for _, stream in locked if stream.slot is not None)
        members = [(k, stream) for k, stream in locked if stream.slot == slot]
        if self._slot is not None and slot <= self._slot:  # too late: its snapshot has gone
            for _, stream in members:
                stream.frames.popleft()
                stream.slot = None
            return []
        for stream in idle:
            # An empty frame says that none starts within one frame of its time.
            behind_s = (
                self._slot_time(slot)
                + stream.drift.shift_s
                - self._time(stream, stream.frames[0][0])
            )
            if behind_s > self._frame_s / 2 or behind_s < -MOST_SKEW_S:
                stream.frames.popleft()
                return []
        self._slot = slot
        return members

    def _note_clock_error(self, locked: list[_Member]) -> bool:
        """The lags stretch with the clock, which a carrier knows only from its second visit."""
        first_visits = [stream for _, stream in locked if not stream.visited]
        for stream in first_visits:
            stream.frames.popleft()
            stream.visited = True
        known = [error for _, s in locked if s.frames and (error := s.frames[0][0].clock_error)]
        if known and not first_visits and all(stream.slot is None for _, stream in locked):
            self._clock_error = sum(known) / len(known)
        return not first_visits

    def _tolerance_s(self, stream: _Stream) -> float:
        """How far fading can move a carrier's mean delay."""
        return 2 * stream.sample_s + 4 * self._spread_s

    def _choose_origin(self, streams: list[_Stream]) -> None:
        frames = [stream.frames[0][0] for stream in streams]
        self._epoch_s = int(frames[0].epoch_s)
        self._spread_s = max(frame.delay_spread_s for frame in frames)
        times = [self._time(stream, frame) for stream, frame in zip(streams, frames, strict=True)]
        first_s = times[0] + min(
            away + frame.first_path_s
            for time, frame in zip(times, frames, strict=True)
            if abs(away := math.remainder(time - times[0], self._frame_s))
            < self._tolerance_s(streams[0])
        )
        prefix_s = min(c.shortest_prefix / c.sample_rate_hz for c in self._plan.carriers)
        after_s = math.remainder(first_s, self._frame_s)
        on_grid = -prefix_s / 4 < after_s < prefix_s
        # Radios on one reference have no frequency offset but Doppler.
        own_clock = max(abs(frame.cfo_hz) for frame in frames) > 1e-7 * self._layout.center_hz + 100
        self._origin = Origin.GRID if on_grid else Origin.ADRIFT if own_clock else Origin.FIRST_PATH
        step_s = max(stream.sample_s for stream in self._streams)
        self._origin_s = first_s - after_s if on_grid else math.floor(first_s / step_s) * step_s

    def _place(self, carrier: int, stream: _Stream) -> None:
        """Find the slot of a carrier's next frame, and correct its clock if it is off."""
        frame, line = stream.frames[0][0], stream.drift.line
        self._spread_s = max(self._spread_s, frame.delay_spread_s * (not frame.flags))
        elapsed_s = self._time(stream, frame) + frame.mean_delay_s - self._slot_time(0)
        slot = round((elapsed_s - line.value) / self._frame_s)
        if wrong := self._frames_out(stream, frame, slot):
            self._rebase(carrier, stream, -wrong)
            slot, elapsed_s = slot - wrong, elapsed_s - wrong * self._frame_s
        slot = round((elapsed_s - line.predict(slot)) / self._frame_s)
        late_s = elapsed_s - slot * self._frame_s
        stream.jumped = passing_over = False
        if stream.last is None:
            late_s += self._join(carrier, stream, slot, late_s)
        elif not int(frame.flags) & _DISTURBED:
            step_s = late_s - stream.last.late_s - line.slope * (slot - stream.last.slot)
            if jump_s := self._jump(stream, slot, step_s):
                # Samples are lost, never gained, so a large step back is one of a frame less.
                wrapped = jump_s > self._frame_s / 64
                stream.offset_s += wrapped * self._frame_s - jump_s
                slot, late_s, stream.jumped = slot + wrapped, late_s - jump_s, True
                self._doubt(carrier, stream, "jumped without notice")
            elif stream.steady and abs(step_s) > stream.steady_step_s and not stream.passed_over:
                passing_over = True  # a cut within the pilot shows in full only in the next frame
            else:
                stream.steps_s.append(abs(step_s))
        stream.passed_over = passing_over
        if stream.last is None or not (passing_over or int(frame.flags) & _DISTURBED):
            stream.last, stream.seen_at = _Seen(slot, late_s, *stream.frames[0]), self._taken
        stream.slot = slot

    def _frames_out(self, stream: _Stream, frame: Frame, slot: int) -> int:
        """By how many frames a time is ahead, if it cannot be right."""
        due = 0 if self._slot is None else self._slot + 1
        absurd = abs(slot - due) * self._frame_s > MOST_SKEW_S
        # Ahead by itself is a gap that all radios share. A count of samples can only fall behind.
        if stream.last is None:
            return (slot - due) * absurd
        behind = slot < due - 1 and (absurd or not frame.timed or slot < stream.last.slot)
        return (slot - due) * behind

    def _join(self, carrier: int, stream: _Stream, slot: int, late_s: float) -> float:
        """A carrier's first frame. Returns the correction that its clock needs."""
        others = [other.last.late_s for other in self._streams if other.last is not None]
        apart_s = late_s - float(np.median(others)) if others else 0.0
        allowed_s, correction_s = self._tolerance_s(stream), 0.0
        if self._coherence in ("locked", "free"):
            allowed_s /= 2.5  # their fit of delays reaches no further
        if abs(apart_s) > allowed_s and not self._hopping:
            correction_s = -round(apart_s / stream.sample_s) * stream.sample_s
            if abs(apart_s) > self._tolerance_s(stream):
                self._doubt(carrier, stream, f"is {apart_s * 1e6:+.2f} µs from the others'")
        base_s = late_s + correction_s - stream.drift.line.predict(slot)
        stream.base = _Seen(slot, base_s, *stream.frames[0])
        stream.offset_s += correction_s
        return correction_s

    def _jump(self, stream: _Stream, slot: int, step_s: float) -> float:
        """The timing jump that explains a step in the mean delay, or zero."""
        assert stream.last is not None
        before, sample_s = stream.last.slot, stream.sample_s
        if abs(step_s) < 0.6 * sample_s:
            return 0.0
        # Only a channel that has kept its shape can show a jump of a sample or two.
        steady = stream.steady and _has_only_moved(
            stream.carrier, _Seen(slot, 0, *stream.frames[0]), stream.last, step_s
        )
        unsure = stream.drift.line.count < 2
        allowed_s = self._tolerance_s(stream) + unsure * MOST_CLOCK_ERROR * self._frame_s * (
            slot - before
        )
        if abs(step_s) < allowed_s and not (
            steady and self._taken - stream.seen_at < _SAME_JUMP_SNAPSHOTS
        ):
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

    def _follow_drift(self, slot: int, streams: list[_Stream]) -> None:
        seen: dict[_Drift, list[tuple[_Stream, _Seen, _Seen]]] = {}
        for stream in streams:
            if stream.last is not None and stream.base is not None and stream.last.slot == slot:
                seen.setdefault(stream.drift, []).append((stream, stream.last, stream.base))
        for drift, own in seen.items():
            # A channel that moves as a whole is not fading. Under `free`, any shift is harmless.
            if not drift.certain and (self._taken < 16 or self._taken % 16 == 0):
                drift.certain = all(_has_drifted(*each) for each in own)
            drift.certain |= self._coherence == "free" and bool(drift.shift_s)
            mean_s = sum([now.late_s - base.late_s for _, now, base in own]) / len(own)
            drift.update(slot, mean_s, streams[0].sample_s / 2 + self._spread_s)

    def _take(self, members: list[_Member]) -> _Row:
        slot = self._slot
        assert slot is not None
        self._follow_drift(slot, [stream for _, stream in members])
        flags = _MISSING * (len(members) < len(self._streams))
        parts: list[tuple[int, Array, tuple[float, ...]]] = []
        for k, stream in members:
            frame, h = stream.frames.popleft()
            stream.slot = None
            shift_s = stream.drift.shift_s
            early_s = self._time(stream, frame) - self._slot_time(slot) - shift_s
            flags |= int(frame.flags) | _JUMP * stream.jumped
            own = (1, frame.cfo_hz, stream.offset_s, frame.signal_power, frame.noise_variance)
            parts.append((k, h, (early_s, shift_s, *own)))
        if shift_s:
            self._origin = Origin.ADRIFT
        self._taken += 1
        time_s = self._slot_time(slot) + members[0][1].drift.shift_s
        return _Row((time_s, flags, self._origin, frame.smoothed), parts)

    def _assemble(self, rows: list[_Row]) -> Snapshots:
        layout = self._layout
        tones = np.zeros((len(rows), self._plan.antennas, layout.tones), np.complex64)
        facts = np.zeros((len(rows), len(layout), 7))
        for number, row in enumerate(rows):
            for k, h, values in row.parts:
                tones[number, :, layout.slices[k]], facts[number, k] = h, values
        info = np.zeros(len(rows), snapshot_dtype(len(layout)))
        info["epoch_s"], info["coherence"] = self._epoch_s, COHERENCE_MODELS.index(self._coherence)
        shared = np.array([row.facts for row in rows]).T
        info["time_s"], info["flags"], info["origin"], info["smoothed"] = shared
        early_s, shift_s, *own = facts.transpose(2, 0, 1)
        names = ("present", "cfo_hz", "clock_offset_s", "signal_power", "noise_variance")
        for name, column in zip(names, own, strict=True):
            info[name] = column

        cycles = (layout.middle_hz - self._centers_hz + info["cfo_hz"]) * early_s
        # A drifting clock drives the LO too, so its shift is a delay at the radio frequency.
        cycles -= (self._centers_hz - layout.center_hz) * shift_s
        offsets = np.stack([2 * np.pi * cycles, -early_s, np.zeros_like(early_s)], axis=1)
        return Snapshots(layout.corrected(tones, offsets), info)


def _has_only_moved(carrier: Carrier, now: _Seen, earlier: _Seen, moved_s: float) -> bool:
    """Whether a delay of `moved_s` explains nearly all the change between two responses."""
    offset_hz = carrier.tones[carrier.measured] * carrier.spacing_hz
    product = (now.h * earlier.h.conj()).mean(axis=0)
    apart_s = now.frame.mean_delay_s - earlier.frame.mean_delay_s
    powers = max(now.frame.signal_power * earlier.frame.signal_power, 1e-300)
    moved, unmoved = (
        1
        - power(product @ delay_matrix(offset_hz, [-apart_s, moved_s - apart_s]))
        / len(product) ** 2
        / powers
    )
    return bool(moved < min(0.1, unmoved / 5))


def _has_drifted(stream: _Stream, now: _Seen, base: _Seen) -> bool:
    noise = math.sqrt(now.frame.noise_variance / max(now.frame.signal_power, 1e-300))
    moved_s = now.late_s - base.late_s
    clear = abs(moved_s) > (0.1 + noise / 2) * stream.sample_s
    return clear and _has_only_moved(stream.carrier, now, base, moved_s)
