"""Gathering frames of several carriers into snapshots on one clock.

Each carrier's response arrives with its delay origin at its own frame time. Those differ with
fading, so each is turned back to a reference instant that all carriers share. The reference
stays on a fixed grid of frames until the transmitter's clock has clearly drifted, and then
follows it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..carrier.drift import Groups, largest_group
from ..core.arrays import Array
from ..core.band import Band
from ..core.coherence import AUTO, FREE, Coherence
from ..core.errors import MultibandError
from ..core.flags import Flag
from ..core.records import FRAME_INFO, Origin, own_oscillators
from ..kriging.layout import Layout
from .jumps import Arrival
from .lane import Lane, Reference
from .snapshots import AlignedRun, Snapshots, assemble
from .timeline import MOST_SKEW_S, Timeline

# Each revision of a drift that is being followed moves the delays, so it must come in small steps.
_LARGEST_FOLLOWING = 16


class Aligner:
    def __init__(
        self, plan: Band, coherence: str, warn: Callable[[str], None], lags_s: Sequence[float] = ()
    ) -> None:
        """`lags_s` says how long after a snapshot's time a hopping radio visits each carrier."""
        self._plan, self._layout = plan, Layout.of_plan(plan)
        self._coherence, self._hopping = Coherence.of(coherence), any(lags_s)
        # The references are revised between groups of snapshots.
        self._groups = Groups(1 if self._hopping else largest_group(plan.frame_s))
        shared, *own = (
            Reference(plan.frame_s, self._groups.largest, plan.foreign_clock)
            for _ in range(1 + len(plan))
        )
        self._references = own if self._coherence.own_clocks else [shared]
        # Under `auto` each lane's own drift is followed too, in case the clocks part.
        self._spares = own if coherence == AUTO and len(plan) > 1 and not self._hopping else []
        self._lanes = [
            Lane(
                k,
                carrier,
                plan.antennas,
                self._references[k % len(self._references)],
                lags_s[k] if lags_s else 0,
            )
            for k, carrier in enumerate(plan.carriers)
        ]
        self._timeline = Timeline(plan, self._lanes, self._coherence.delays, warn)
        self._due = 0  # the slot after the last one given out

    def push(self, carrier: int, h: Array, info: Array, noise: Array | None = None) -> None:
        """Queue the fields of one carrier's `Estimates`."""
        expected_hz = self._plan.carriers[carrier].center_hz
        if (wrong := info["center_hz"][info["center_hz"] != expected_hz]).size:
            raise MultibandError(
                f"input {carrier} is for the carrier at {expected_hz / 1e6:.9g} MHz, but gets the "
                f"one at {wrong[0] / 1e6:.9g} MHz"
            )
        self._lanes[carrier].queue.push(h, info, noise)

    def queued(self, carrier: int) -> int:
        return len(self._lanes[carrier].queue)

    def catch_up(self, carrier: int) -> None:
        """This carrier is far ahead of others that are running, so its time must be wrong."""
        lane = self._lanes[carrier]
        if self._groups.seen:
            self._timeline.rebase(lane, self._due - round(self._slots_on(lane)))
        lane.drop()

    def _slots_on(self, lane: Lane) -> float:
        return (self._timeline.elapsed_s(lane) - lane.reference.shift_s) / self._plan.frame_s

    def pop(self, stalled: Sequence[int] = ()) -> Snapshots | None:
        """Every snapshot that can be decided without waiting for the `stalled` carriers."""
        runs = []
        while all(lane.queue or lane.index in stalled for lane in self._lanes):
            if not (waiting := [lane for lane in self._lanes if lane.queue]):
                break
            if (slot := self._next_slot(waiting)) is not None:
                runs.append(self._take(slot, waiting))
        if not runs:
            return None
        snapshots = assemble(self._plan, self._layout, runs)
        snapshots.info["epoch_s"] = self._timeline.epoch_s
        return snapshots

    def _next_slot(self, waiting: list[Lane]) -> int | None:
        """That of the next snapshot, or None if a frame had to be dropped first."""
        timeline, taken = self._timeline, self._groups.seen
        locked = [lane for lane in waiting if lane.head.locked]
        stale = [] if locked else waiting
        if self._hopping and locked and not timeline.own_origin:
            stale = self._first_visits(locked)
        if not stale:
            if timeline.origin is None:
                timeline.choose_origin(locked)
            for lane in locked:
                if lane.slot is None:
                    timeline.place(lane, self._due, taken)
            slot = min(lane.slot for lane in locked if lane.slot is not None)
            next_up = [lane for lane in locked if lane.slot == slot + 1]
            if self._hopping and self._plan.foreign_clock:
                self._join_round(next_up, slot)
            # Radios that start by themselves may begin a frame apart, which is no fault.
            elif timeline.own_origin and not taken and next_up:
                stale = [lane for lane in locked if lane.slot == slot]
            if taken and slot < self._due:  # too late: its snapshot has gone
                stale = [lane for lane in locked if lane.slot == slot]
            # An empty frame says that none starts within one frame of its time.
            reach = MOST_SKEW_S / self._plan.frame_s
            idle = (lane for lane in waiting if lane not in locked)
            stale = stale or [n for n in idle if not -reach <= slot - self._slots_on(n) <= 0.5][:1]
        for lane in stale:
            lane.drop()
        return None if stale else slot

    def _join_round(self, lanes: list[Lane], slot: int) -> None:
        """A visit's first whole frame may be one later than in other visits of the same round."""
        for lane in lanes:
            assert lane.watch.last is not None
            lane.slot, lane.offset_s = slot, lane.offset_s - self._plan.frame_s
            lane.watch.last = lane.watch.last._replace(slot=lane.watch.last.slot - 1)

    def _first_visits(self, locked: list[Lane]) -> list[Lane]:
        """The lags stretch with the clock, which a carrier knows only from its second visit."""
        first = [lane for lane in locked if not lane.visited]
        for lane in first:
            lane.visited = True
        known = [error for lane in locked if (error := lane.head.clock_error)]
        if known and not first and all(lane.slot is None for lane in locked):
            self._timeline.clock_error = sum(known) / len(known)
        return first

    def _take(self, slot: int, waiting: list[Lane]) -> AlignedRun:
        """The frames of this slot, and all that follow them with nothing to decide."""
        timeline, frame_s = self._timeline, self._plan.frame_s
        lanes = [lane for lane in waiting if lane.slot == slot]
        others = [lane for lane in waiting if lane.slot != slot]
        # The run ends where one of the others may join.
        free = [n.queue.unlocked_ahead() - 1 if n.slot is None else n.slot - slot for n in others]
        most = max(min(self._groups.left, *(len(lane.queue) for lane in lanes), *free), 1)
        numbers = [lane.queue.info[:most].view(float).reshape(most, -1) for lane in lanes]
        frames = np.stack(numbers, axis=1).view(FRAME_INFO)[..., 0]
        slots: Array = slot + np.arange(most)
        after_s = frames["epoch_s"] - timeline.epoch_s + frames["time_s"]
        after_s += [timeline.correction_s(lane) for lane in lanes]
        after_s -= slots[:, None] * frame_s
        late_s = after_s + frames["mean_delay_s"]
        count = self._pass_ordinary(slot, lanes, frames, late_s)
        frames, slots, after_s = frames[:count], slots[:count], after_s[:count]
        spreads_s = frames["delay_spread_s"] * (frames["flags"] == 0)
        timeline.spread_s, self._due = max(timeline.spread_s, spreads_s.max()), slot + count
        shift_s = self._follow_drift(lanes, slots, late_s[:count], frames["cfo_hz"][-1])
        assert timeline.origin is not None
        run = AlignedRun(
            [lane.index for lane in lanes],
            [lane.queue.h[:count] for lane in lanes],
            [None if lane.queue.noise is None else lane.queue.noise[:count] for lane in lanes],
            frames,
            timeline.zero_s + slots * frame_s,
            after_s,
            after_s if timeline.own_origin else shift_s,
            [lane.offset_s for lane in lanes],
            timeline.origin,
            self._coherence,
            any(lane.jumped for lane in lanes),
        )
        if run.shift_s.any():
            timeline.origin = Origin.DRIFTING
        for lane in lanes + [lane for lane in others if lane.slot is None]:
            lane.drop(count - (lane in others))
        return run

    def _pass_ordinary(self, slot: int, lanes: list[Lane], frames: Array, late_s: Array) -> int:
        """How many of `frames` [snapshot, lane] follow on with no fault and no jump."""
        unsound = (frames["locked"] == 0) | (frames["flags"].astype(int) & Flag.DISTURBED.value > 0)
        most, count = max(int(np.append(unsound.any(axis=1), True).argmax()), 1), 1
        facts = [
            (
                n.watch,
                n.reference.line.slope,
                self._timeline.tolerance_s(n),
                n.queue.info,
                n.queue.h,
            )
            for n in lanes
        ]
        for lates_s in late_s[1:most].tolist():
            now = [
                (watch, Arrival(slot + count, own_s, info, h, count), slope, allowed_s)
                for own_s, (watch, slope, allowed_s, info, h) in zip(lates_s, facts, strict=True)
            ]
            if any(watch.jump(arrival, slope, most_s) for watch, arrival, slope, most_s in now):
                break
            for watch, arrival, slope, _ in now:
                watch.accept(arrival, slope)
            count += 1
        for lane in lanes if count > 1 else ():
            lane.seen_at = self._groups.seen + count - 1
        return count

    def _follow_drift(self, lanes: list[Lane], slots: Array, late_s: Array, cfo_hz: Array) -> Array:
        """The shifts [snapshot, lane] of the reference instant."""
        drift_s = late_s - [lane.first.late_s if lane.first else 0.0 for lane in lanes]
        sound: dict[Reference, list[int]] = {}
        for column, lane in enumerate(lanes):
            if lane.watch.last is not None and lane.watch.last.slot == slots[-1]:
                sound.setdefault(lane.reference, []).append(column)
        for reference, columns in sound.items():
            reference.line.note(slots, drift_s[:, columns].mean(axis=1))
            for column in columns if self._spares else ():
                self._spares[lanes[column].index].line.note(slots, drift_s[:, column])

        def shifts_s() -> Array:
            each = {own: own.shifts_s(slots) for own in {lane.reference for lane in lanes}}
            return np.array([each[lane.reference] for lane in lanes]).T

        predicted_s, alone = shifts_s(), self._groups.size == 1
        if self._groups.take(len(slots)):
            following = any(reference.shift_s for reference in self._references)
            self._groups.begin(_LARGEST_FOLLOWING if following else None)
            for reference, columns in sound.items():
                # Where each carrier's delay is fitted anew, any shift is harmless.
                reference.certain = (
                    reference.certain
                    or (self._coherence.own_clocks and bool(reference.shift_s))
                    or all(
                        n.first and n.watch.has_drifted(n.first)
                        for n in map(lanes.__getitem__, columns)
                    )
                )
            for reference in self._references + self._spares:
                reference.revise(lanes[0].watch.sample_s / 2 + self._timeline.spread_s)
            if self._spares and self._clocks_differ(lanes, cfo_hz):
                self._coherence, self._references, self._spares = FREE, self._spares, []
                for lane, reference in zip(self._lanes, self._references, strict=True):
                    lane.reference = reference
        return shifts_s() if alone else predicted_s

    def _clocks_differ(self, lanes: list[Lane], cfo_hz: Array) -> bool:
        """Whether the carriers' timings have parted as only separate crystals part them."""
        timeline, lines = self._timeline, [self._spares[lane.index].line for lane in lanes]
        drifts_s = np.array([line.value for line in lines])
        if np.ptp(drifts_s) > 2 * timeline.tolerance_s(lanes[0]):
            return True
        if not own_oscillators(cfo_hz, self._plan.center_hz):
            return False
        if self._groups.seen == 1:  # then radios that also started apart have nothing in common
            return any(lane.offset_s for lane in lanes)
        # A crystal drives the oscillator too, so the CFOs say how the timings would part.
        errors = -cfo_hz / [max(self._plan.carriers[lane.index].center_hz, 1) for lane in lanes]
        implied_s = errors * self._plan.frame_s * self._groups.seen
        clear = implied_s.std() > timeline.spread_s / 2 + lanes[0].watch.sample_s / 4
        return bool(clear and (drifts_s - implied_s).std() < implied_s.std() / 3)
