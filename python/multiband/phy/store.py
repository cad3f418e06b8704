"""The samples that are still needed. A new chunk is read in place, and only its tail is copied."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..arrays import Array


class SampleStore:
    """Positions count from the start of the stream. No read is longer than `reach`."""

    def __init__(self, antennas: int, reach: int) -> None:
        self._reach = reach
        self.first = self.end = 0
        self._old: Array = np.zeros((antennas, 0), np.complex64)
        self._new: Array = self._old

    def add(self, samples: Array) -> None:
        """`samples` [antenna, sample] must stay unchanged until `release`."""
        self._new, self.end = samples, self.end + samples.shape[1]
        # With this overlap, every read lies wholly in one of the two.
        self._old = np.concatenate([self._old, samples[:, : self._reach]], axis=1)

    def release(self, keep_from: int) -> None:
        keep_from = min(max(keep_from, self.first), self.end)
        new_from, old_end = self.end - self._new.shape[1], self.first + self._old.shape[1]
        if keep_from >= new_from:
            self._old = self._new[:, keep_from - new_from :].copy()
        else:
            rest = self._new[:, old_end - new_from :]
            self._old = self._old[:, keep_from - self.first :]
            self._old = np.concatenate([self._old, rest], axis=1) if rest.size else self._old
        self.first, self._new = keep_from, self._old[:, :0]

    def skip(self, count: int) -> None:
        self.first = self.end = self.end + count
        self._old = self._old[:, :0]

    def gather(self, firsts: Array, length: int) -> Array:
        """A copy [antenna, ..., sample] from each of the ascending positions `firsts`."""
        flat, new_from = np.maximum(firsts.ravel(), self.first), self.end - self._new.shape[1]
        split = int(np.searchsorted(flat, new_from))
        if not split:
            pieces = _slides(self._new, length)[:, flat - new_from]
        elif split == len(flat):
            pieces = _slides(self._old, length)[:, flat - self.first]
        else:  # the few old ones overwrite stand-ins, which spares a copy of the rest
            pieces = _slides(self._new, length)[:, np.maximum(flat, flat[split]) - new_from]
            pieces[:, :split] = _slides(self._old, length)[:, flat[:split] - self.first]
        return pieces.reshape(len(pieces), *firsts.shape, length)


def _slides(samples: Array, length: int) -> Array:
    shape = (len(samples), samples.shape[1] - length + 1, length)
    return np.asarray(
        as_strided(samples, shape, (*samples.strides, samples.strides[1]), writeable=False)
    )
