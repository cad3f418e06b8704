"""Following a timing that drifts: a line through it, revised between groups of frames."""

import math

import numpy as np

from ..core.arrays import Array

# A cheap dongle's crystal may be 150 ppm off, and the sender's error adds to that.
MOST_CLOCK_ERROR = 170e-6
# Larger groups gain no speed, and in this time a free crystal barely moves.
_LARGEST_GROUP, _LONGEST_GROUP_S = 128, 0.13
# A crystal that wanders by 0.01 ppm a second leaves a straight line by a nanosecond in this time.
_WANDER_S = 0.45
# The leverage of a belief about a slope that any two values overrule.
FAINT_BELIEF = 1e-6


def largest_group(frame_s: float) -> int:
    """The most frames that may pass before what is known of the oscillators is revised."""
    return int(min(max(_LONGEST_GROUP_S / frame_s, 1), _LARGEST_GROUP))


class Groups:
    """Groups are fixed by the count of frames, so the way samples arrive changes no result."""

    def __init__(self, largest: int) -> None:
        self.largest, self.seen = largest, 0
        self.size = self.left = 1

    def take(self, count: int) -> bool:
        """Whether these frames finish the group."""
        self.seen, self.left = self.seen + count, self.left - count
        return not self.left

    def begin(self, most: int | None = None) -> None:
        """Groups grow with the frames seen, so that no line is carried far beyond its values."""
        self.size = self.left = min(max(self.seen // 4, 1), self.largest, most or self.largest)


def visits_remembered(cycle_s: float) -> float:
    """The memory of a line through a hopping radio's visits. It always holds the last two."""
    return 1 / (1 - max(math.exp(-cycle_s / _WANDER_S), 0.1))


def fading_weights(count: int, memory: float) -> Array:
    """For what came before, and then for each of `count` new values."""
    return np.asarray((1 - 1 / memory) ** np.arange(count, -1, -1))


class Line:
    """A least-squares line with fading weights. It remembers two of the `largest` groups."""

    def __init__(self, largest: int, steepest: float) -> None:
        self.memory: float = max(2 * largest, 32)
        self._steepest = steepest
        self.count = 0
        self.notes: Array = np.zeros((2, 0))
        self.at = self.value = self.slope = 0.0  # at the newest value
        self.leverage = 0.0  # the slope's variance is that of one value over this
        self._weight = self._mean_at = self._mean_value = self._moment = 0.0
        self._expected = (0.0, 0.0)

    def expect(self, slope: float, leverage: float) -> None:
        """A belief about the slope, worth that much `leverage`, which never fades."""
        self._expected = (slope, leverage)
        self._fit()

    @property
    def expects(self) -> bool:
        return bool(self._expected[1])

    def predict(self, at: Array | float) -> Array:
        return np.asarray(self.value + self.slope * (at - self.at))

    def note(self, at: Array, values: Array) -> None:
        """Keep `values` at the ascending places `at` for the next revision."""
        self.notes = np.concatenate([self.notes, [at, values]], axis=1)

    def revise(self) -> bool:
        """Take in the notes, if there are any."""
        (at, values), self.notes = self.notes, self.notes[:, :0]
        if not len(at):
            return False
        weights = fading_weights(len(at), self.memory)
        kept = weights[0]
        weights[0] *= self._weight
        self._weight = weights.sum()
        # The earlier values count as one point at their mean, and their moments about it.
        x, y = np.append(self._mean_at, at), np.append(self._mean_value, values)
        self._mean_at, self._mean_value = weights @ x / self._weight, weights @ y / self._weight
        x -= self._mean_at
        self.leverage = kept * self.leverage + weights @ x**2
        self._moment = kept * self._moment + weights @ (x * (y - self._mean_value))
        self.at, self.count = float(at[-1]), self.count + len(at)
        self._fit()
        return True

    def _fit(self) -> None:
        expected, belief = self._expected
        leverage = self.leverage + belief
        slope = (self._moment + belief * expected) / leverage if leverage else 0.0
        self.slope = float(min(max(slope, -self._steepest), self._steepest))
        self.value = float(self._mean_value + self.slope * (self.at - self._mean_at))


class FrameTiming(Groups):
    """Where frames of this `length` start in a stream, at the channel's mean delay, in samples."""

    def __init__(self, start: float, length: float, largest: int) -> None:
        super().__init__(largest)
        self.line, self.length = Line(largest, MOST_CLOCK_ERROR * length), length
        self._origin, self.frame = start, 0  # the next frame, counting those skipped

    def starts(self, count: int, first: int = 0) -> Array:
        """The next frame is number 0."""
        frames = self.frame + np.arange(first, first + count)
        return np.asarray(self._origin + frames * self.length + self.line.predict(frames))

    def skip_to(self, position: float) -> None:
        """Pass over the frames that start before `position`."""
        behind = (position - self.starts(1)[0]) / (self.length + self.line.slope)
        self.frame += max(int(np.ceil(behind)), 0)

    def advance(self, positions: Array, sound: Array) -> bool:
        """Pass over the next frames, and note where the `sound` ones were. True ends a group."""
        rows = np.flatnonzero(sound)
        frames, self.frame = self.frame + rows, self.frame + len(sound)
        self.line.note(frames, positions[rows] - self._origin - frames * self.length)
        return self.take(len(sound))
