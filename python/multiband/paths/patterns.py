"""What radios and cables do to a response, as patterns [pattern, node] in its logarithm.

Each has a mean of zero, since what all nodes share belongs to the paths' gains.
"""

import numpy as np

from ..core.arrays import Array
from ..core.coherence import Coherence
from .space import Space

# A filter's logarithm as powers of u, which runs from −1 to 1 across a carrier: the power, and
# the standard deviation of its weight, real for nepers and imaginary for radians. A filter is
# flat in the middle, and nearly symmetric: even in magnitude and odd in phase.
_FILTER = (
    *((2, 0.2), (4, 0.5), (6, 0.5), (10, 0.5), (16, 0.5), (3, 0.2j), (5, 0.3j), (9, 0.3j)),
    *((1, 0.05), (5, 0.05), (2, 0.05j), (6, 0.05j)),
)
DROOP_PATTERNS = 2  # the first so many make a plain droop
# Its ripple: the cycles across a carrier, and the deviation of each in nepers and in radians.
_RIPPLE_CYCLES, _RIPPLE = (2, 3, 4, 5), 0.01
# A cable's, as powers of frequency over the highest: the skin effect, and the dielectric's loss.
_CABLE = ((0.5, 2.0), (0.5, 1.0j), (1, 1.0))


def centred(patterns: Array) -> Array:
    return np.asarray(patterns - patterns.mean(axis=1, keepdims=True), complex)


def offset_patterns(space: Space, coherence: Coherence) -> Array:
    """The changes that the carriers' unknowns can make: phases, then any delays and gains."""
    member = space.carrier == np.arange(len(space.band))[:, None]
    if not coherence.phases or len(member) < 2:
        return np.zeros((0, len(space.carrier)), complex)
    # The first carrier of each band needs no phase or gain, as the paths have their own there.
    later = np.setdiff1d(np.arange(len(member)), np.unique(space.band, return_index=True)[1])
    patterns = [1j * member[later]]
    if coherence.delays:
        away_hz = space.freq_hz - space.edges_hz.mean(axis=1)[space.carrier]
        contrasts = np.eye(len(member))[1:] - 1 / len(member)
        patterns += [contrasts @ (member * 1j * away_hz / np.abs(away_hz).max()), member[later]]
    return centred(np.concatenate(patterns))


def shape_patterns(space: Space) -> Array:
    """A filter that all carriers share, and a cable. The weights are standard normal."""
    low_hz, high_hz = space.edges_hz[space.carrier].T
    u = (2 * space.freq_hz - low_hz - high_hz) / (high_hz - low_hz)
    patterns = [size * u**degree for degree, size in _FILTER]
    for turn in np.pi * np.outer(_RIPPLE_CYCLES, u):
        patterns += [_RIPPLE * np.cos(turn), 1j * _RIPPLE * np.sin(turn)]
    if low_hz.min() >= 0:
        share = np.maximum(space.freq_hz, 0) / high_hz.max()
        patterns += [size * share**degree for degree, size in _CABLE]
    return centred(np.array(patterns))
