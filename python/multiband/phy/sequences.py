"""The sequences from which pilots and scramblers are made."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array

_GOLD_OFFSET = 1600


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


def gold(seed: int, count: int) -> Array:
    """The bits c(n) of TS 38.211 §5.2.1 for c_init = `seed`."""
    total = _GOLD_OFFSET + count + 31
    first, second = np.zeros((2, total + 28), np.uint8)
    first[0] = 1
    second[:31] = (seed >> np.arange(31)) & 1
    for n in range(0, total - 31, 28):  # 28 new bits depend on known ones alone
        a, b = (np.stack([x[n + k : n + k + 28] for k in range(4)]) for x in (first, second))
        first[n + 31 : n + 59] = a[0] ^ a[3]
        second[n + 31 : n + 59] = b[0] ^ b[1] ^ b[2] ^ b[3]
    return np.asarray((first ^ second)[_GOLD_OFFSET : _GOLD_OFFSET + count])


def gold_qpsk(seed: int, count: int) -> Array:
    signs = 1 - 2.0 * gold(seed, 2 * count)
    return np.asarray((signs[0::2] + 1j * signs[1::2]) / np.sqrt(2))


def dmrs(symbol: int, scrambling_id: int, count: int) -> Array:
    """The PDSCH DM-RS of TS 38.211 §7.4.1.1.1, with `symbol` counted from the start of slot 0."""
    seed = ((symbol + 1) * (2 * scrambling_id + 1) << 17) + 2 * scrambling_id
    return gold_qpsk(seed % (1 << 31), count)
