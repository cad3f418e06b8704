"""What is known of a radio's oscillator against a cell, between groups of frames.

It holds still within a group, which is fixed by the count of frames, so the way samples arrive
changes nothing. Positions are in samples.
"""

import numpy as np

from ...carrier.drift import MOST_CLOCK_ERROR, Line, group_size
from ...core.arrays import Array
from .acquisition import Lock
from .cell import FRAME_S
from .demodulation import Stream
from .pilots import Pilots

# In this many frames, a crystal that warms by 0.1 ppm a second moves the timing by 20 ns.
_LARGEST_GROUP = 64
# A tuner's steps and Doppler leave the CFO this far from what its crystal implies.
_TIED_SPREAD = 0.3e-6
# Moving echoes can make the band's edge seem to turn this much faster than its middle.
_ECHO_HZ = 15.0
# Fading moves the mean delay by about this share of a resolution cell from frame to frame.
_DELAY_SCATTER = 0.1


class Track:
    def __init__(
        self, lock: Lock, stream: Stream, pilots: Pilots, center_hz: float, bursts: bool
    ) -> None:
        self._stream, self._pilots, self._center_hz = stream, pilots, max(center_hz, 1.0)
        self._length, self.largest = FRAME_S * stream.rate_hz, 1 if bursts else _LARGEST_GROUP
        self._origin, self.cfo_hz = lock.timing.start, lock.timing.cfo_hz
        self._timing = Line(self.largest, MOST_CLOCK_ERROR * self._length)
        if bursts:  # a crystal wanders between visits, so only the last few say much
            self._timing.memory = 2
        # One crystal nearly always drives both LO and clock, and the CFO measures it far better.
        spread = lock.clock_spread + _ECHO_HZ / 4 / np.abs(pilots.freq_hz).max()
        self._measured = lock.timing.clock_error
        self._tied = abs(self._implied - self._measured) < 4 * spread
        spread = _TIED_SPREAD if self._tied else spread
        self._belief = (_DELAY_SCATTER * pilots.lobe_s / (spread * FRAME_S)) ** 2
        self._frame = self.seen = 0  # the next frame, counting those skipped, and those measured
        self._notes: list[Array] = []
        self._revise()

    @property
    def _implied(self) -> float:
        return -self.cfo_hz / (self._center_hz + self.cfo_hz)

    def starts(self, count: int, first: int = 0) -> Array:
        """Where frames should start, at the channel's mean delay. The next frame is number 0."""
        frames = self._frame + np.arange(first, first + count)
        return np.asarray(self._origin + frames * self._length + self._timing.predict(frames))

    def skip_to(self, position: float) -> None:
        """Pass over the frames that begin before `position`."""
        self._revise()
        behind = (position - self.starts(1)[0]) / (self._length * (1 + self.clock_error))
        self._frame += max(int(np.ceil(behind)), 0)

    def advance(self, positions: Array, cfo_hz: Array, sound: Array) -> None:
        """Pass over the next frames, and keep what the `sound` ones say for the next revision."""
        frames = self._frame + np.arange(len(sound))
        late = positions - self._origin - frames * self._length
        self._notes.append(np.array([frames, late, cfo_hz])[:, sound])
        self._frame, self.seen = self._frame + len(sound), self.seen + len(sound)
        self.group_left -= len(sound)
        if not self.group_left:
            self._revise()

    def _revise(self) -> None:
        frames, late, cfo_hz = np.concatenate([np.zeros((3, 0)), *self._notes], axis=1)
        if len(frames):
            self._timing.update(frames, late)
            self.cfo_hz = float(np.median(cfo_hz))
        expected = self._implied if self._tied else self._measured
        self._timing.expect(expected * self._length, self._belief)
        self.clock_error, self._notes = self._timing.slope / self._length, []
        self.demodulators = self._pilots.demodulators(self._stream, self.cfo_hz, self.clock_error)
        self.group = self.group_left = group_size(self.seen, self.largest)
