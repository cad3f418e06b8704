"""Where one carrier's impulse response lies, from the power of its tapered transform."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, inner


class Extent(NamedTuple):
    """Each is [frame], in the unit of the delays."""

    mean: Array
    spread: Array
    first: Array
    last: Array


def extent(profile: Array, delays: Array, noise: Array, lobe: float) -> Extent:
    """Of `profile` [frame, delay], with `noise` [frame] in a tap. `lobe` is one over the band.

    Noise alone passes six times its mean in one tap of 400, and twelve times in one of 160,000.
    """
    peak = profile.max(axis=1)
    floor = np.minimum(6 * noise, peak / 2)[:, None]
    weights = np.maximum(profile - floor, 0) + 1e-300
    weight = weights.sum(axis=1)
    mean = inner(weights, delays) / weight
    squares = inner(weights, delays**2) / weight - mean**2
    strong = profile >= np.maximum(2 * floor, peak[:, None] / 1000)
    first = delays[strong.argmax(axis=1)] + lobe
    last = delays[::-1][strong[:, ::-1].argmax(axis=1)] - lobe
    spread = np.sqrt(np.maximum(squares - lobe**2 / 3, 0))
    return Extent(mean, spread, np.minimum(first, mean), np.maximum(last, mean))
