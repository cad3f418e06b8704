"""Errors against a known response, after removing what no receiver can know."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from .arrays import Array, power, to_db

# A circular Gaussian error lies within this many variances, in |error|², 95% of the time.
DISC_95 = -np.log(0.05)


@dataclass(frozen=True)
class Score:
    """Sums over the scored tones, for each snapshot."""

    error: Array
    signal: Array
    covered: Array  # the share of tones inside the 95% error disc

    @property
    def nmse_db(self) -> Array:
        return to_db(self.error / self.signal)

    @property
    def mean_db(self) -> float:
        return float(to_db(self.error.sum() / self.signal.sum()))

    @property
    def median_db(self) -> float:
        return float(np.median(self.nmse_db))

    @property
    def coverage(self) -> float:
        return float(self.covered.mean())

    @staticmethod
    def join(scores: "list[Score]") -> "Score":
        return Score(*np.concatenate([[s.error, s.signal, s.covered] for s in scores], axis=1))


def alignment(freq_hz: Array, h: Array, truth: Array, delay_and_gain: bool = False) -> Array:
    """The factors [snapshot, 1, tone] that best take `h` to `truth` over a uniform grid.

    They are one phase for each snapshot and, if asked, one delay and one gain.
    """
    product = (truth.astype(complex) * h.conj()).sum(axis=1)
    if not delay_and_gain:
        return np.asarray(np.exp(1j * np.angle(product.sum(axis=1)))[:, None, None])
    offset_hz = freq_hz - freq_hz.mean()
    size = scipy.fft.next_fast_len(8 * len(freq_hz))
    trial_s = np.fft.fftfreq(size, freq_hz[1] - freq_hz[0])
    delay_s = np.array([trial_s[np.abs(scipy.fft.fft(row, size)).argmax()] for row in product])
    for _ in range(4):  # Newton's method on |Σ product × exp(−j2πfτ)|²
        turned = product * np.exp(-2j * np.pi * np.outer(delay_s, offset_hz))
        total, first, second = (turned @ offset_hz**order for order in range(3))
        bend = np.maximum((total.conj() * second).real - power(first), 1e-300)
        delay_s += (total.conj() * first).imag / bend / (2 * np.pi)
    turns = np.exp(2j * np.pi * np.outer(delay_s, offset_hz))
    gain = (product * turns.conj()).sum(axis=1) / np.maximum(power(h).sum(axis=(1, 2)), 1e-300)
    return np.asarray((gain[:, None] * turns)[:, None])


def score(
    freq_hz: Array,
    h: Array,
    truth: Array,
    scored: Array,
    variance: Array | None = None,
    delay_and_gain: bool = False,
) -> Score:
    """Compare `h` with `truth`, both [snapshot, antenna, tone], over the `scored` tones."""
    factors = alignment(freq_hz, h, truth, delay_and_gain)
    errors = power(h * factors - truth)[..., scored]
    covered = np.full(len(h), np.nan)
    if variance is not None:
        covered = (errors <= DISC_95 * (variance * power(factors))[..., scored]).mean(axis=(1, 2))
    return Score(errors.sum(axis=(1, 2)), power(truth[..., scored]).sum(axis=(1, 2)), covered)
