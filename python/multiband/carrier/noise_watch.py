"""Noticing a frame whose noise is far above that of the frames before it."""

import numpy as np

from ..core.arrays import Array

# A frame's noise is compared with the median of so many before it.
_FRAMES = 5


class NoiseWatch:
    def __init__(self, most_rise: float) -> None:
        self._most_rise = most_rise
        self._noises: Array = np.zeros(0)

    def disturbed(self, noise: Array, signal: Array) -> Array:
        """For each of the next frames."""
        earlier = self._noises if len(self._noises) else np.full(_FRAMES, noise[0])
        noises = np.concatenate([earlier, noise])
        self._noises = noises[-_FRAMES:]
        before = noises[np.arange(len(noise))[:, None] + np.arange(_FRAMES)]
        # Errors in the CFO leave noise in proportion to the signal, which is no disturbance.
        return np.asarray(
            noise > self._most_rise * np.sort(before)[:, _FRAMES // 2] + 1e-4 * signal
        )
