"""How far the phase stays correlated over frequency: Zhong's thesis, §2.1.3, after Jakes."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import spence

from ..core.arrays import Array
from ..core.errors import require_number


def phase_correlation(separation_hz: ArrayLike, delay_spread_s: float) -> Array:
    """The correlation coefficient of two tones' phases in [0, 2π), for an exponential profile.

    This is Eq. 34, with λ² = 1 / (1 + s²τ²) in place of the λ of Eq. 24.
    """
    spread_s = require_number("the delay spread in seconds", delay_spread_s, 0)
    squared = 1 / (1 + (2 * np.pi * np.asarray(separation_hz, float) * spread_s) ** 2)
    gamma = np.arcsin(squared) / (2 * np.pi)  # λ cos φ = λ²
    omega = 6 / np.pi**2 * spence(1 - squared)  # the dilogarithm of λ²
    return np.asarray(3 * gamma * (1 + 2 * gamma) - omega / 8)


def coherence_bandwidth_hz(delay_spread_s: float) -> float:
    """Eq. 35: the separation at which the phase correlation has fallen to about a half."""
    return 1 / (4 * np.pi * require_number("the delay spread in seconds", delay_spread_s, 1e-18))
