"""The sequences from which pilots and scramblers are made."""

import math
import zlib
from functools import lru_cache

import numpy as np

from ...carrier.gold import gold_qpsk
from ...core.arrays import Array


def cazac(length: int, root: int) -> Array:
    """Kumar and Bhargavi's weighted CAZAC sequence; `root` must be coprime to `length`.

    If 8 divides the length, its second half is its first with the even entries negated.
    """
    index = np.arange(length)
    twice = 2 * index + index * (index + length % 2)
    return np.exp(1j * np.pi * (root * twice % (2 * length)) / length)


@lru_cache(maxsize=64)
def best_roots(length: int, shifts: int = 21) -> tuple[int, ...]:
    """Roots, best first, by how far apart they put the delays that frequency shifts mimic.

    Shifting a CAZAC pilot by m tones looks like a delay of m × root / length symbols. The
    cyclic prefix can tell the two apart only if that delay is large.
    """
    roots = np.array([root for root in range(1, length) if math.gcd(root, length) == 1])
    mimicked = np.outer(roots, np.arange(1, min(shifts, length))) % length
    apart = np.sort(np.minimum(mimicked, length - mimicked), axis=1)
    return tuple(roots[np.lexsort((roots, -apart[:, 2], -apart[:, 0]))].tolist())


def dmrs(symbol: int, scrambling_id: int, count: int) -> Array:
    """The PDSCH DM-RS of TS 38.211 §7.4.1.1.1, with `symbol` counted from the start of slot 0."""
    seed = ((symbol + 1) * (2 * scrambling_id + 1) << 17) + 2 * scrambling_id
    return gold_qpsk(seed % (1 << 31), count)


def own_pilot(center_hz: float, scrambling_id: int, symbol: int, count: int) -> Array:
    """Gold QPSK from a hash, so that neighbouring frequencies share nothing."""
    name = f"{round(center_hz)} {scrambling_id} {symbol}"
    return gold_qpsk(zlib.crc32(name.encode()) >> 1, count)
