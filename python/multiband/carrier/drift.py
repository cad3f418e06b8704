"""Following a quantity that drifts at a steady rate, with one revision for each group of frames."""

import numpy as np

from ..core.arrays import Array

# A cheap dongle's crystal may be 150 ppm off, and the sender's error adds to that.
MOST_CLOCK_ERROR = 170e-6
_LARGEST_GROUP, _LONGEST_GROUP_S = 128, 0.13


def largest_group(frame_s: float) -> int:
    """The most frames that may pass before what is known of the oscillators is revised."""
    return int(min(max(_LONGEST_GROUP_S / frame_s, 1), _LARGEST_GROUP))


def group_size(seen: int, largest: int) -> int:
    """Groups grow with the frames `seen`, so that no line is carried far beyond its values."""
    return min(max(seen // 4, 1), largest)


def fading_weights(count: int, memory: float) -> Array:
    """For what came before, and then for each of `count` new values."""
    return np.asarray((1 - 1 / memory) ** np.arange(count, -1, -1))


class Line:
    """A least-squares line with fading weights. It remembers two of the `largest` groups."""

    def __init__(self, largest: int, steepest: float) -> None:
        self.memory, self._steepest = max(2 * largest, 32), steepest
        self.count = 0
        self.at = self.value = self.slope = 0.0  # at the newest value
        self.leverage = 0.0  # the slope's variance is that of one value over this
        self._weight = self._mean_at = self._mean_value = self._moment = 0.0
        self._expected = (0.0, 0.0)

    def expect(self, slope: float, leverage: float) -> None:
        """A belief about the slope, worth that much `leverage`, which never fades."""
        self._expected = (slope, leverage)
        self._fit()

    def predict(self, at: Array | float) -> Array:
        return np.asarray(self.value + self.slope * (at - self.at))

    def update(self, at: Array, values: Array) -> None:
        """Take in `values` at the ascending places `at`."""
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

    def _fit(self) -> None:
        expected, belief = self._expected
        leverage = self.leverage + belief
        slope = (self._moment + belief * expected) / leverage if leverage else 0.0
        self.slope = float(min(max(slope, -self._steepest), self._steepest))
        self.value = float(self._mean_value + self.slope * (self.at - self._mean_at))
