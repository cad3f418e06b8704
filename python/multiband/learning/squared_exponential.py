"""The kernel of Zhong's thesis, fitted to the data."""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from .._kernel import Kriging
from ..core.arrays import Array, delay_matrix, power, spread_out
from ..kriging.priors import DelayProfile


def fit_squared_exponential(bands: Sequence[tuple[Array, Array]]) -> DelayProfile:
    """The most likely squared-exponential kernel for bands of (frequencies, values [..., tone]).

    The bands count as independent, so their phases do not matter. A real kernel presumes
    a profile centred on zero, so the mean delay is taken out first.
    """
    lags = [max(len(freq_hz) // 64, 1) for freq_hz, _ in bands]
    turn, weight = 0.0, 0.0
    for (freq_hz, values), lag in zip(bands, lags, strict=True):
        product = np.vdot(values[..., :-lag], values[..., lag:])
        turn -= abs(product) * np.angle(product) / np.median(freq_hz[lag:] - freq_hz[:-lag])
        weight += abs(product)
    mean_delay_s = turn / weight / (2 * np.pi)

    thinned = []
    for (freq_hz, values), lag in zip(bands, lags, strict=True):
        offset_hz = freq_hz[::lag] - freq_hz[0]
        rows = spread_out(values.reshape(-1, len(freq_hz)), 64)[:, ::lag]
        centred = rows * delay_matrix(offset_hz, -mean_delay_s)
        thinned.append((np.subtract.outer(offset_hz, offset_hz) ** 2, centred))
    count = sum(rows.size for _, rows in thinned)

    def cost(logs: Array) -> float:
        """Minus the log likelihood of (length, noise share), at the best signal variance."""
        log_det = misfit = 0.0
        for squares, rows in thinned:
            kriging = Kriging(np.exp(-squares * np.exp(-2 * logs[0]) / 2), np.exp(logs[1]))
            log_det += len(rows) * float(kriging.log_det)
            misfit += power(kriging.whiten(rows)).sum()
        return float(log_det / count + np.log(misfit))

    width = np.log(max(np.ptp(freq_hz) for freq_hz, _ in bands))
    starts = [(width + shift, share) for shift in (-4, -2, 0, 2) for share in (-20, -5, -1)]
    bounds = [(width - 6, width + 6), (-27, 5)]
    start = min(starts, key=lambda logs: cost(np.array(logs)))
    options = {"xatol": 0.01, "fatol": 1e-4}
    best = scipy.optimize.minimize(
        cost, start, method="Nelder-Mead", bounds=bounds, options=options
    )
    return DelayProfile.squared_exponential(float(np.exp(best.x[0])), mean_delay_s)
