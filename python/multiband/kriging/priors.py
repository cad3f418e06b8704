"""What is assumed about a channel before it is measured: its covariance over frequency."""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array, delay_matrix
from ..core.errors import MultibandError, require_number
from ..core.response import Response
from ..core.tap_tables import taps


@dataclass(frozen=True, eq=False)
class DelayProfile:
    """Uncorrelated paths: E[H(f) H*(g)] = Σ power × exp(−j2π(f − g) delay_s).

    Only the shape matters when it is given as a prior, because the scale is taken from the data.
    A learned profile has `errors` [direction, delay]: the true powers differ from it by those,
    times standard normal numbers.
    """

    delay_s: Array
    power: Array
    errors: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def __post_init__(self) -> None:
        try:
            delay_s, power = np.asarray(self.delay_s, float), np.asarray(self.power, float)
            errors = np.asarray(self.errors, float)
        except (TypeError, ValueError):
            raise MultibandError("a delay profile must hold real numbers") from None
        if delay_s.ndim != 1 or delay_s.shape != power.shape or not 0 < len(power) <= 1 << 16:
            raise MultibandError("a delay profile needs one power for each of 1 to 65536 delays")
        errors = errors if errors.size else np.zeros((0, len(power)))
        if errors.shape[1:] != power.shape or len(errors) > 256:
            raise MultibandError("a delay profile's errors must be up to 256 rows like its powers")
        if not all(np.isfinite(values).all() for values in (delay_s, power, errors)):
            raise MultibandError("the delay profile holds NaN or infinity")
        if power.min() < 0 or power.max() == 0:
            raise MultibandError("a delay profile's powers must not be negative, or all zero")
        object.__setattr__(self, "delay_s", delay_s)
        object.__setattr__(self, "power", power)
        object.__setattr__(self, "errors", errors)

    def scaled(self, factor: float) -> "DelayProfile":
        return DelayProfile(self.delay_s, self.power * factor, self.errors * factor)

    @classmethod
    def tdl(cls, name: str, delay_spread_s: float = 100e-9) -> "DelayProfile":
        """The taps of `tdl-a` to `tdl-e` at this rms delay spread, or of `pedestrian-b`."""
        return cls(*taps(name, delay_spread_s))

    @classmethod
    def exponential(cls, delay_spread_s: float) -> "DelayProfile":
        """A dense profile that starts at zero delay and is cut off 70 dB down."""
        spread_s = require_number("the delay spread in seconds", delay_spread_s, 1e-15, 1e-3)
        steps = (np.arange(1024) + 0.5) / 64
        return cls(steps * spread_s, np.exp(-steps) / 64)

    @classmethod
    def squared_exponential(cls, length_hz: float, mean_delay_s: float = 0.0) -> "DelayProfile":
        """The kernel exp(−Δf² / 2 length²), which is a Gaussian profile about the mean delay."""
        length_hz = require_number("the kernel length in hertz", length_hz, 1e-3)
        steps = np.linspace(-8, 8, 513)
        weights = np.exp(-(steps**2) / 2)
        return cls(mean_delay_s + steps / (2 * np.pi * length_hz), weights / weights.sum())

    @property
    def mean_delay_s(self) -> float:
        return float(np.average(self.delay_s, weights=self.power))

    @property
    def rms_delay_spread_s(self) -> float:
        squares = (self.delay_s - self.mean_delay_s) ** 2
        return float(np.sqrt(np.average(squares, weights=self.power)))

    def factor(self, freq_hz: Array) -> Array:
        """F with F F^H as the covariance at these frequencies."""
        return delay_matrix(freq_hz, self.delay_s) * np.sqrt(self.power)


@dataclass(frozen=True, eq=False)
class SampleCovariance:
    """The Monte Carlo covariance of example responses `h` [example, tone] on `freq_hz`."""

    freq_hz: Array
    h: Array

    @classmethod
    def of(cls, examples: Response) -> "SampleCovariance":
        """From every snapshot and antenna of a coherent wideband response."""
        valid = slice(None) if examples.valid is None else examples.valid
        h = examples.h.reshape(-1, len(examples.freq_hz))[:, valid].astype(complex)
        if len(h) < 2 or h.shape[1] < 2 or not np.isfinite(h).all() or not h.any():
            raise MultibandError(f"{examples.name} must hold two or more finite example responses")
        return cls(examples.freq_hz[valid], h)

    def factor(self, freq_hz: Array) -> Array:
        """F with F F^H as the covariance at these frequencies, which the examples must hold."""
        index = np.rint(np.interp(freq_hz, self.freq_hz, np.arange(len(self.freq_hz)))).astype(int)
        if np.abs(self.freq_hz[index] - freq_hz).max() > 0.01 * np.diff(self.freq_hz).min():
            raise MultibandError("the example responses do not hold the tones that are needed")
        return self.h[:, index].T / np.sqrt(len(self.h))


Prior = DelayProfile | SampleCovariance
