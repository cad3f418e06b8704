"""Between a radio and a signal's tracker: the radio's clock, and any change of rate."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ..core.arrays import Array, Rows
from ..core.errors import require_number
from .clock import StreamClock, Time, require_rate
from .resampler import Resampler


@dataclass(frozen=True)
class Radio:
    """How samples come. What is None is as the plan has it."""

    rate_hz: float | None = None
    center_hz: float | None = None
    max_cfo_hz: float | None = None  # the frequency offset to search
    full_scale: float | None = None  # samples that reach it are clipped
    bursts: bool = False  # as from a hopping radio: each burst gives one frame

    def __post_init__(self) -> None:
        for name, value, low in (
            ("the sample rate", self.rate_hz or None, 1e-3),
            ("the centre frequency", self.center_hz, 0),
            ("the largest CFO in hertz", self.max_cfo_hz, 0),
        ):
            if value is not None:
                require_number(name, value, low, 1e13)


AS_PLANNED = Radio()
Output = TypeVar("Output")


class Tracker(Protocol):
    """Finds and follows one carrier's frames. Positions count samples, the lost ones included.

    Without a lock it gives an empty frame for each frame's worth of samples, so that later stages
    need not wait. What it gives must not depend on how the samples are cut.
    """

    mirrored: int  # how often in a row the pilots were found conjugated
    strays: int  # how often since its last frame a like signal was found, but not its pilots

    @property
    def position(self) -> int:
        """Of the next sample to come."""

    def skip(self, count: int) -> None:
        """Take note that `count` samples, perhaps none, are missing here."""

    def left_in_group(self) -> int:
        """The samples that would finish the frames that are best taken together."""

    def push(self, samples: Rows) -> Iterator[Any]:
        """Take `samples` [antenna, sample], and give the frames now complete, with their `info`."""


class FrontEnd(Generic[Output]):
    def __init__(
        self,
        tracker: Tracker,
        rate_hz: float,
        resampler: Resampler | None = None,
        finish: Callable[[Any], Output] = lambda frames: frames,
    ) -> None:
        self.tracker, self.rate_hz, self._resampler = tracker, rate_hz, resampler
        self._clock, self._finish = StreamClock(rate_hz), finish
        self._host_dated, self._late_s = False, 0.0
        self._arrivals: Array = np.zeros((0, 2))  # the time into the stream, and the lateness

    def announce(self, time: Time | None, rate_hz: float | None, host_dated: bool = False) -> None:
        """The radio has tagged the next sample with its time, its rate, or both."""
        require_rate(rate_hz, self.rate_hz)
        self._host_dated |= host_dated
        if self._clock.announce(time) is not None:
            position = self._clock.position
            if self._resampler:
                position = self._resampler.restart(position)
            self.tracker.skip(position - self.tracker.position)

    def worth_taking(self, available: int) -> int:
        """How many samples to push now. It is cheaper to leave a few frames to their group."""
        count = self.tracker.left_in_group() / (self._resampler.ratio if self._resampler else 1)
        return int(count) + 1 if available / 2 < count < available - 1 else available

    def push(self, samples: Rows, arrivals: Sequence[tuple[int, float]] = ()) -> Iterator[Output]:
        """`arrivals` say by when, on the host's clock, the samples at some indices had come."""
        clock = self._clock
        if arrivals:
            indices, host_s = np.transpose(arrivals)
            at_s = (clock.position + indices) / self.rate_hz
            late_s = host_s - clock.epoch_s - clock.origin_s - at_s
            late_s[late_s == 0] = 1e-9
            self._arrivals = np.concatenate([self._arrivals, np.column_stack([at_s, late_s])])
        clock.position += len(samples[0])
        if self._resampler:
            samples = self._resampler.push(np.asarray(samples))
        for frames in self.tracker.push(samples):
            info = frames.info
            if len(self._arrivals) or self._late_s:
                info["arrival_s"] = self._earliest_before(info["time_s"])
            info["time_s"] += clock.origin_s
            info["epoch_s"], info["drops"] = clock.epoch_s, clock.drops
            info["timed"] = clock.timed and not self._host_dated
            yield self._finish(frames)

    def _earliest_before(self, times_s: Array) -> Array:
        """Each frame's least lateness since the frame before, or else that one's."""
        frames = times_s.searchsorted(self._arrivals[:, 0])
        least_s = np.full(len(times_s) + 1, np.inf)
        np.minimum.at(least_s, frames, self._arrivals[:, 1])
        values = np.append(self._late_s or self._arrivals[0, 1], least_s[:-1])
        values = values[np.maximum.accumulate(np.isfinite(values) * np.arange(len(values)))]
        self._late_s, self._arrivals = values[-1], self._arrivals[frames == len(times_s)]
        return values[1:]
