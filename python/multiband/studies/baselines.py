"""Zhong's chains from end to end, to compare with."""

import numpy as np

from ..core.arrays import Array, power
from ..kriging.layout import Layout
from ..kriging.priors import Prior
from ..stitching import zhong

DEFAULT = "default"
TRUE_PRIOR = "bound: true prior"
DERIVATIVE_KRIGING = "derivative stitching, kriging given the true covariance"


def derivative_stitched(layout: Layout, tones: Array) -> Array:
    offsets = np.zeros((len(tones), 3, len(layout)))
    everyone = np.ones(len(layout), bool)
    offsets[:, 0] = zhong.derivative_phases(layout, tones, everyone, zhong.TONES_PER_SIDE)
    return layout.corrected(tones, offsets)


def published_estimates(
    layout: Layout, tones: Array, truth: Prior, noise: Array
) -> dict[str, Array]:
    """Kriging is told the true covariance and noise, as in the thesis."""
    stitched, everyone = derivative_stitched(layout, tones), np.ones(len(layout), bool)
    strength = max(power(tones).mean() - noise.mean(), 0.01 * noise.mean())
    methods = {
        DERIVATIVE_KRIGING: zhong.local_kriging(truth, strength),
        "derivative stitching, linear interpolation": zhong.linear,
        "derivative stitching, cubic spline": zhong.spline,
    }
    return {
        name: zhong.fill_gaps(layout, stitched, everyone, noise, method, zhong.TONES_PER_SIDE)
        for name, method in methods.items()
    }
