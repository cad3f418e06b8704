"""Zhong's chains from end to end, to compare with."""

import numpy as np

from ..arrays import Array, power
from ..wideband import published
from ..wideband.layout import Layout
from ..wideband.priors import Prior

DEFAULT = "default"
TRUE_PRIOR = "bound: true prior"
DERIVATIVE_KRIGING = "derivative stitching, kriging given the true covariance"


def derivative_stitched(layout: Layout, tones: Array) -> Array:
    offsets = np.zeros((len(tones), 3, len(layout)))
    everyone = np.ones(len(layout), bool)
    offsets[:, 0] = published.derivative_phases(layout, tones, everyone, published.TONES_PER_SIDE)
    return layout.corrected(tones, offsets)


def published_estimates(
    layout: Layout, tones: Array, truth: Prior, noise: Array
) -> dict[str, Array]:
    """Kriging is told the true covariance and noise, as in the thesis."""
    stitched, everyone = derivative_stitched(layout, tones), np.ones(len(layout), bool)
    strength = max(power(tones).mean() - noise.mean(), 0.01 * noise.mean())
    methods = {
        DERIVATIVE_KRIGING: published.local_kriging(truth, strength),
        "derivative stitching, linear interpolation": published.linear,
        "derivative stitching, cubic spline": published.spline,
    }
    return {
        name: published.fill_gaps(
            layout, stitched, everyone, noise, method, published.TONES_PER_SIDE
        )
        for name, method in methods.items()
    }
